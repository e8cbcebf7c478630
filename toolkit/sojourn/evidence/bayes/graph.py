"""A linear model as a PyMC model. Importing this needs the `[bayes]` extra."""

from collections.abc import Callable
from itertools import groupby
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from sojourn._utils.arrays import Array
from sojourn.evidence.bayes.approximation import Coordinates
from sojourn.evidence.bayes.likelihoods import CountLikelihood
from sojourn.evidence.bayes.linear import LinearModel


class LogLikelihood(Op):
    """A likelihood's compiled kernel, which gives its own gradients beside its value."""

    def __init__(self, likelihood: CountLikelihood) -> None:
        self.kernel, self.data = likelihood.kernel, likelihood.data

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(tensor) for tensor in inputs]
        return Apply(self, variables, [pt.dscalar(), *(variable.type() for variable in variables)])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        for cell, value in zip(output_storage, self.kernel(*inputs, *self.data), strict=True):
            cell[0] = np.asarray(value)

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        return [output_grads[0] * gradient for gradient in outputs[1:]]

    # PyTensor 3's name for it.
    pullback = L_op


@numba_funcify.register(LogLikelihood)
def _compiled(op: LogLikelihood, **_: Any) -> Callable:
    kernel, data = op.kernel, op.data

    @numba.njit
    def log_likelihood(coefficients: Array, shares: Array) -> tuple[Array, Array, Array]:
        value, by_coefficients, by_shares = kernel(coefficients.copy(), shares.copy(), *data)
        return np.array(value), by_coefficients, by_shares

    return log_likelihood


def _spreads(model: LinearModel) -> Any:
    """Make the spreads' priors, as one variable for each family, since each is slow to compile."""
    families = {"half_normal": pm.HalfNormal, "uniform": pm.Uniform, "lognormal": pm.LogNormal}
    priors = [spread.prior for spread in model.spreads]
    order, variables = sorted(range(len(priors)), key=lambda k: priors[k].family), []
    for family, members in groupby(order, key=lambda k: priors[k].family):
        arguments = np.array([priors[k].arguments for k in members]).T
        variables.append(families[family](family, *arguments))
    return variables[0] if len(variables) == 1 else pt.concatenate(variables)[np.argsort(order)]


def pymc_model(model: LinearModel, coordinates: Coordinates) -> pm.Model:
    """Build the PyMC model, with its normal parameters in the given coordinates."""
    likelihood, (arms, width, size) = model.likelihood, model.design.shape
    design, prior = model.design @ coordinates.axes, model.prior_rows @ coordinates.axes
    with pm.Model() as pymc_graph:
        normals, spreads = pm.Flat("normals", shape=size), None
        if model.spreads:
            spreads = pm.Deterministic("spreads", _spreads(model))
        shares = likelihood.shares_prior
        if len(shares):
            shares = pm.Dirichlet("shares", shares)
        position, random_effects = coordinates.position(normals, spreads, pt)
        offset = model.prior_rows @ coordinates.origin - model.prior_means
        standard = offset + pt.dot(prior, position)
        pm.Potential("priors", random_effects - pt.sum(standard**2) / 2)
        coefficients = pt.dot(design.reshape(-1, size), position).reshape((arms, width))
        coefficients += model.design @ coordinates.origin
        pm.Potential("counts", LogLikelihood(likelihood).make_node(coefficients, shares).outputs[0])
    return pymc_graph
