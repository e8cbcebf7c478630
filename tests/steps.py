"""A small Markov model for tests to vary."""

import sojourn
from models import (
    markov,
)

MOVES = {"well -> ill": 0.2, "well -> dead": 0.05, "ill -> well": 0.1, "ill -> dead": 0.3}


def run(transitions, counting=None, draws=0, **changes):
    return sojourn.Model(**markov(transitions, counting, **changes)).run(draws)


def trace(transitions, **changes):
    return run(transitions, **changes)["M"].trace.values[0, 0]


def cost(transitions, item, counting=None, **changes):
    return run(transitions, counting, costs={"c": item}, **changes)["M"].costs.item()
