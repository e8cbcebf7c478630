"""Small models for tests to vary. All their numbers are made up."""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import sojourn
from sojourn.language.document import to_yaml
from sojourn.simulation.cohort.subgroup import SubgroupSolver

ROOT = Path(__file__).parent.parent
FAULTS = ROOT / "tests" / "faults"
COLON = ROOT / "models" / "colon" / "colon.csv"
LIFE_TABLE = ROOT / "models" / "colon" / "us_life_table_2014.csv"
ARMS = ["Obs", "Lev", "Lev+5FU"]
MORTAL = {
    "population": {"age": 70, "female": 0.4},
    "life_table": {"file": LIFE_TABLE, "holds": "probabilities"},
}
#: A death rate of 0.01 a month at every age.
FLAT = {
    "population": {"age": 60},
    "life_table": {"data": pd.DataFrame({"age": [0, 200], "rate": 0.12}), "holds": "rates"},
}
MOVES = {"well -> ill": "onset", "well -> dead": "early", "ill -> dead": "late"}
STRUCTURES = {
    "PSM": {"type": "psm", "curves": ["pfs", "os"]},
    "STM": {"type": "stm", "pfs": "pfs", "pre_progression_death": "early", "pps": "late"},
    "forward": {"type": "msm", "clock": "forward", "transitions": MOVES},
    "reset": {"type": "msm", "clock": "reset", "transitions": MOVES},
}


def exponential(rate, **more):
    return {"family": "exponential", "rate": rate, **more}


def weibull(shape, scale, **more):
    return {"family": "weibull", "shape": shape, "scale": scale, **more}


def keys(curves=None, **changes):
    """By default, constant hazards with one death rate, on which all structures agree."""
    rates = {"pfs": 0.4, "os": 0.1, "onset": 0.3, "early": 0.1, "late": 0.1}
    return {
        "time": {"unit": "years", "horizon": 10, "step": 0.25},
        "discount": 0,
        "strategies": ["A"],
        "states": ["well", "ill", "dead"],
        "curves": {name: exponential(rate) for name, rate in rates.items()} | (curves or {}),
        "structures": STRUCTURES,
        "utilities": {"well": 0.8, "ill": 0.5},
        **changes,
    }


def run(curves=None, *, draws=0, only=None, **changes):
    return sojourn.Model(**keys(curves, **changes)).run(draws, structures=only)


def fitted(curves, structures=None, data=None, **changes):
    """A model of the colon trial, by default a PSM on the curves `pfs` and `os`."""
    standard = {name: {"fit": name, "family": "weibull"} for name in ("pfs", "os")}
    source = {"file": COLON} if data is None else {"data": data}
    return sojourn.Model(
        **{
            **keys(strategies=ARMS, trial={**source, "unit": "days"}),
            "curves": standard | curves,
            "structures": structures or {"PSM": STRUCTURES["PSM"]},
            **changes,
        }
    )


def cost(results, structure):
    return results[structure].costs.sum().item()


def notes(results):
    return "\n".join(note.text for note in results.notes)


def markov(transitions, counting=None, *, structure=None, **changes):
    """The keys of a Markov model in yearly steps, whose one structure is 'M'."""
    section = {
        "type": "markov",
        "counting": counting,
        "transitions": transitions,
        **(structure or {}),
    }
    return keys(
        **{"time": {"unit": "years", "horizon": 10}, "structures": {"M": section}, **changes}
    )


def assert_within_error(simulated, exact, z=4.5, slack=2e-4):
    """The means over draws agree within Monte Carlo error, and `slack` for the exact engine's."""
    patients = simulated.attrs["patients"] * simulated.sizes["draw"]
    errors = np.sqrt((simulated.mcse**2).sum("draw")) / simulated.sizes["draw"]
    sample, other = (data.mean("draw") for data in (simulated, exact))
    spread = np.sqrt(other.trace * (1 - other.trace) / patients)
    # The trace has hundreds of entries, and the rare ones are far from normal.
    assert (abs(sample.trace - other.trace) <= (z + 0.5) * spread + 5 / patients + slack).all()
    pairs = {name: (sample[name], other[name]) for name in ("life_years", "qalys")}
    pairs["cost"] = sample.costs, other.costs
    for name in exact.category.values:
        pairs[f"cost:{name}"] = sample.costs.sel(category=[name]), other.costs.sel(category=[name])
    for name, (first, second) in pairs.items():
        first, second = first.values.sum(axis=-1), second.values.sum(axis=-1)
        allowed = z * errors.sel(measure=name).values + slack * abs(second)
        # A cost that nobody happened to incur has no spread to go by.
        allowed += np.where(first == 0, 2000 / patients, 1e-9)
        assert (abs(first - second) <= allowed).all(), (name, first, second, allowed)


def assert_engines_agree(model, draws=0, patients=100_000, engine="cohort", **tolerance):
    """Compare a microsimulation of the base case with an exact engine, and return its results."""
    # With fixed `points`, far finer mixes are solved only for a warning, which is not read here.
    with mock.patch.object(SubgroupSolver, "_fixed_errors", {}):
        exact = model.run(draws, engine=engine, base_only=True)
    simulated = model.run(draws, engine="microsim", patients=patients, base_only=True)
    names = [name for name in exact if simulated[name].attrs["engine"] == "microsim"]
    assert names
    for name in names:
        assert_within_error(simulated[name], exact[name], **tolerance)
    return simulated


def warned(results):
    return [note.text for note in results.notes if note.warning]


def fault(name, file="model.yaml"):
    return sojourn.load(FAULTS / name / file)


def life_years(results):
    return results.summary().life_years.tolist()


def two_states(os=None, **changes):
    """The keys of a PSM in months, with two strategies, that gives no warning."""
    return {
        "time": {"unit": "months", "horizon": "100 years", "step": "10 years"},
        "discount": 0,
        "willingness_to_pay": 30_000,
        "strategies": ["old", "new"],
        "states": ["alive", "dead"],
        "curves": {"os": os or exponential(0.03)},
        "structures": {"PSM": {"type": "psm", "curves": ["os"]}},
        "utilities": {"alive": 1},
        **changes,
    }


def alive_or_dead(os=None, **changes):
    return sojourn.Model(**two_states(os, **changes)).run(0)


def from_text(folder, text, **changes):
    """`two_states` as a file, in which `text` gives some keys as a user would type them."""
    given = {line.partition(":")[0] for line in text.splitlines()}
    rest = {key: value for key, value in two_states(**changes).items() if key not in given}
    (folder / "model.yaml").write_text(to_yaml(rest) + text, encoding="utf-8")
    return sojourn.load(folder)
