"""Small models for the tests of Python objects."""

from sojourn import Model

_SETTING = {"time": {"unit": "years", "horizon": 20}, "discount": 0, "strategies": ["A", "B"]}
ALIVE_OR_DEAD = _SETTING | {"states": ["alive", "dead"], "utilities": {"alive": 1}}
THREE_STATES = _SETTING | {"states": ["well", "ill", "dead"], "utilities": {"well": 1, "ill": 0.5}}


def psm(curve, **keys):
    return Model(**ALIVE_OR_DEAD | keys, structures={"PSM": {"type": "psm", "curves": [curve]}})


def _results(model, draws):
    return model.run(draws) if isinstance(model, Model) else model


def life_years(model, draws=0, name=None):
    """Return the life-years by strategy and draw, of a model or of its results."""
    results = _results(model, draws)
    return results[name or next(iter(results))].life_years.sum("state").to_numpy()


def warnings_of(model, draws=0):
    """List the warnings, but for that of a short horizon."""
    texts = [note.text for note in _results(model, draws).notes if note.warning]
    return [text for text in texts if "alive at the horizon" not in text]


def failed_checks(model):
    checks = model.check()
    return checks[(checks.status == "failed") & (checks.check != "horizon")].detail.tolist()
