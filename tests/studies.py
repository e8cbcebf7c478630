"""A small study whose truth has constant hazards, and methods of a researcher's own."""

import sojourn
from models import exponential

PROGRESSION, EARLY, LATE = 0.08, 0.02, 0.05
TRUTH = {"ttp": exponential(PROGRESSION), "pps": exponential(LATE)}
TRUTH |= {"mortality": {"added_rate": EARLY}}
MEAN_PFS = 1 / (PROGRESSION + EARLY)
MEAN_OS = MEAN_PFS * (1 + PROGRESSION / LATE)
SIMULATED = {"unit": "months", "truth": TRUTH, "trial": {"patients": 150, "follow_up": 30}}
MODEL = {
    "time": {"horizon": 600, "step": 600},
    "curves": {
        name: {"fit": name, "family": "exponential"}
        for name in ("pfs", "os", "pps", "pre_progression_death")
    },
    "structures": {
        "PSM": {"type": "psm", "curves": ["pfs", "os"]},
        "STM": {"type": "stm", **{n: n for n in ("pfs", "pps", "pre_progression_death")}},
    },
}


def simulator(truth=None, trial=None, **keys):
    sections = {"truth": TRUTH | (truth or {}), "trial": SIMULATED["trial"] | (trial or {})}
    return sojourn.study.TrialSimulator(**(SIMULATED | sections | keys))


def study(**keys):
    return sojourn.study.Study(**(SIMULATED | keys))


def exposure(trial):
    """The exponential's estimate of mean PFS, with its standard error."""
    events = trial.pfs_event.sum()
    mean = trial.pfs_time.sum() / events
    return {"pfs": {"estimate": mean, "se": mean / events**0.5}}
