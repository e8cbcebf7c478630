"""A sequence of two lines with constant hazards, for which most totals have a closed form."""

import numpy as np

import sojourn
from models import exponential

STATES = ["first", "second", "later", "dead"]
RATES = {"p1": 0.9, "d1": 0.1, "p2": 1.2, "d2": 0.3, "d3": 0.8}
SEQUENCE = {
    "type": "sequence",
    "lines": [{"progression": f"p{i}", "pre_progression_death": f"d{i}"} for i in (1, 2)],
    "post_progression_death": "d3",
}
DISCOUNT = 0.05
#: The rate of leaving each state, and the discounted number who ever enter it.
LEAVING = np.array([1.0, 1.5, 0.8])
ENTERING = np.cumprod([1, 0.9 / (1.0 + DISCOUNT), 1.2 / (1.5 + DISCOUNT)])
#: The discounted years in each, over a horizon that is as good as endless.
YEARS = ENTERING / (LEAVING + DISCOUNT)


def model(curves=None, **keys):
    usual = {
        "time": {"unit": "years", "horizon": 30},
        "discount": {"costs": DISCOUNT, "effects": DISCOUNT, "continuous": True},
        "strategies": {"S": ["a", "b", "c"]},
        "states": STATES,
        "curves": {name: exponential(rate) for name, rate in RATES.items()} | (curves or {}),
        "structures": {"M": SEQUENCE},
        "utilities": dict.fromkeys(STATES[:-1], 1),
    }
    return sojourn.Model(**(usual | keys))


def drug(price=1.0, **keys):
    dose = {} if any(key.startswith("dose") for key in keys) else {"dose": 1}
    return {"every": 1, "packs": {1: price}, **dose, **keys}


def on_line(line, **keys):
    """The keys of a model that gives one drug, on one line."""
    lines = ["nothing"] * (line - 1) + ["x"]
    return {"strategies": {"S": lines}, "drugs": {"x": drug(**keys)}, "regimens": {"nothing": []}}


def costs(described, category=None, **run):
    """By structure, with any Monte Carlo error."""
    results, totals = described.run(0, **run), {}
    for name, data in results.items():
        total = (data.costs if category is None else data.costs.sel(category=category)).sum().item()
        measure = "cost" if category is None else f"cost:{category}"
        totals[name] = total, data.mcse.sel(measure=measure).item() if "mcse" in data else 0.0
    return totals


def cost(described, category=None, **run):
    ((total, _),) = costs(described, category, **run).values()
    return total


def assert_engines_agree(described, expected=None, slack=2e-4):
    expected = cost(described) if expected is None else expected
    total, error = costs(described, engine="microsim", patients=60_000)["M"]
    assert abs(total - expected) < 4 * error + slack * expected
