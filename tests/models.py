"""Small models for tests to vary. All their numbers are made up."""

from pathlib import Path

import sojourn

ROOT = Path(__file__).parent.parent
COLON = ROOT / "models" / "colon" / "colon.csv"
LIFE_TABLE = ROOT / "models" / "colon" / "us_life_table_2014.csv"
ARMS = ["Obs", "Lev", "Lev+5FU"]
MORTAL = {
    "population": {"age": 70, "female": 0.4},
    "life_table": {"file": LIFE_TABLE, "holds": "probabilities"},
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
