"""Trials drawn from a known truth."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._numerics.streams import stream, uniforms
from sojourn._utils.arrays import Array
from sojourn._utils.checks import whole
from sojourn._utils.units import length
from sojourn.errors import InputError
from sojourn.language.document import Document, from_python
from sojourn.language.fields import parse
from sojourn.language.location import at
from sojourn.study.calibration import Calibration
from sojourn.study.lives import UNIFORMS, Lives, lives, next_visit, observed
from sojourn.study.spec import SimulatorSpec, context_of

ESTIMANDS = ("pfs", "os", "qalys")
# Powers of 2: the patients behind each arm's true means, and behind the calibration.
_FOR_TRUTH, _FOR_CALIBRATION = 18, 16


@dataclass(frozen=True)
class CalibratedTruth:
    """A scenario's calibration and true values, which take a large population to find."""

    follow_up: float
    pps_factor: float
    pfs_events: float
    deaths_per_pfs_event: float
    #: By arm, then as in ESTIMANDS.
    means: list[list[float]]
    #: When the first arm's PFS and OS reach a landmark's level, if they do.
    landmarks: list[float | None]


class TrialSimulator:
    """A simulator of trials from a known truth, which also gives the true mean outcomes.

    Parameters
    ----------
    **keys
        The keys of a study file that describe one trial:

        - `unit`: days, weeks, months or years.
        - `truth`: the curves `ttp` and `pps`, and optionally their dependence, prognostic
          groups, mortality and utilities.
        - `trial`: the `patients` in each arm, `accrual`, `follow_up`, `loss_rate` and `visits`.
        - `arms`: their names. By default there is one, "control".
        - `horizon`: where the true means stop. By default they do not.
        - `calibrate`: targets for `pfs_events` and `deaths_per_pfs_event`.

    Examples
    --------
    >>> from sojourn.study import TrialSimulator
    >>> simulator = TrialSimulator(
    ...     unit="months",
    ...     truth={
    ...         "ttp": {"family": "exponential", "rate": 0.1},
    ...         "pps": {"family": "exponential", "rate": 0.05},
    ...     },
    ...     trial={"patients": 100, "follow_up": 24},
    ... )
    >>> simulator.true_means().round(1)
              pfs    os
    arm
    control  10.0  30.0
    >>> list(simulator.trial(seed=1))
    ['arm', 'enrolled', 'pfs_time', 'pfs_event', 'os_time', 'os_event']
    """

    def __init__(self, /, **keys: Any) -> None:
        self._read(Document(from_python(keys), "the simulator"), Path(), None)

    @classmethod
    def _of(cls, document: Document, folder: Path, level: float | None) -> Self:
        simulator = cls.__new__(cls)
        simulator._read(document, folder, level)
        return simulator

    def _read(self, document: Document, folder: Path, level: float | None) -> None:
        self._document, self._level, self._table = document, level, None
        with document.located(), at():
            SimulatorSpec.known_keys(document.content)
            context = context_of(document.content)
            self._spec: SimulatorSpec = parse(SimulatorSpec, document.content, context)
            with at("truth", "life_table"):
                if self._spec.truth.life_table is not None:
                    self._table = self._spec.truth.life_table.read(folder)

    def __repr__(self) -> str:
        sizes = (f"{self._spec.trial.patients[arm]:,} on '{arm}'" for arm in self._spec.arms)
        return f"<TrialSimulator: {', '.join(sizes)}; times in {self._spec.unit}>"

    def _population(self, arm: str, power: int) -> Lives:
        """Simulate 2**power patients of an arm, from evenly spread (Sobol) points."""
        from scipy.stats import qmc

        points = qmc.Sobol(UNIFORMS, scramble=False).random_base2(power)
        return lives(self._spec, self._table, arm, np.ascontiguousarray(points.T) + 0.5**power / 2)

    @cached_property
    def _calibrated(self) -> CalibratedTruth:
        spec, parts = self._spec, []
        largest = max(spec.trial.patients[arm] for arm in spec.arms)
        for arm in spec.arms:
            # The arms keep the trial's proportions. The first points of a Sobol set are even too.
            size = max(2**_FOR_CALIBRATION * spec.trial.patients[arm] // largest, 1)
            columns = vars(self._population(arm, _FOR_CALIBRATION)).values()
            parts.append(Lives(*(column[:size] for column in columns)))
        with self._document.located(), at():
            calibration = Calibration(spec, Lives.joined(parts))
            solved, means, marks = calibration.solved(), [], list[float | None]()
            for arm in spec.arms:
                patients = self._population(arm, _FOR_TRUTH)
                times = patients.pfs, patients.os(solved[1])
                means.append(self._means(times))
                if self._level is not None and arm == spec.arms[0]:
                    reached = np.quantile(times, 1 - self._level, axis=1, method="lower")
                    marks = [time if time < np.inf else None for time in reached.tolist()]
        return CalibratedTruth(*solved, *calibration.ratios(*solved), means, marks)

    def _means(self, times: tuple[Array, Array]) -> list[float]:
        spec = self._spec
        free, alive = (np.minimum(time, spec.horizon) for time in times)
        longest = np.partition(alive, -32)[-32:]
        if spec.horizon == np.inf and not longest.sum() < 0.005 * alive.sum():
            raise InputError(
                "Some patients live so long that the mean is infinite, or rests on very few. Give "
                "a `horizon`, or mortality that ends their lives."
            )
        means = [float(free.mean()), float(alive.mean())]
        if (utilities := spec.truth.utilities) is not None:
            total = utilities.progression_free * means[0] + utilities.progressed * np.diff(means)[0]
            means.append(float(total) * length(spec.unit, "years"))
        return means

    @property
    def calibration(self) -> dict[str, float]:
        """The `follow_up`, the `pps_factor` that multiplies PPS, and the two ratios that result."""
        return dict(list(vars(self._calibrated).items())[:4])

    def true_means(self) -> pd.DataFrame:
        """Compute the true mean outcomes, up to any `horizon`.

        Returns
        -------
        DataFrame
            By arm: PFS and OS in the unit of time and, with utilities, undiscounted QALYs.
        """
        means = self._calibrated.means
        index = pd.Index(self._spec.arms, name="arm")
        return pd.DataFrame(means, index, list(ESTIMANDS[: len(means[0])]))

    def _lives(self, seed: int, names: tuple[str, ...]) -> tuple[pd.DataFrame, Lives]:
        spec, seed = self._spec, whole("seed", seed, 0)
        sizes = [spec.trial.patients[arm] for arm in spec.arms]
        parts = [
            lives(spec, self._table, arm, uniforms(stream(seed, *names, arm), size, UNIFORMS))
            for arm, size in zip(spec.arms, sizes, strict=True)
        ]
        patients, columns = Lives.joined(parts), {"arm": np.repeat(spec.arms, sizes)}
        if any(spec.truth.groups):
            columns["prognosis"] = np.array(list(spec.truth.groups))[patients.group]
        if spec.truth.age is not None:
            columns["age"] = patients.age
        return pd.DataFrame(columns | {"enrolled": patients.entry}), patients

    def lives(self, seed: int = 1) -> pd.DataFrame:
        """Simulate what truly happens to the patients of `trial(seed)`, with no censoring.

        Parameters
        ----------
        seed : int, default 1
            The same seed gives the same patients.

        Returns
        -------
        DataFrame
            A row for each patient, with whether they `progressed`, and their `pfs` and `os`.
        """
        table, patients = self._lives(seed, ())
        death = patients.os(self._calibrated.pps_factor)
        return table.assign(progressed=patients.ttp < np.inf, pfs=patients.pfs, os=death)

    def trial(self, seed: int = 1) -> pd.DataFrame:
        """Simulate what a trial records, in the form that a model reads.

        Parameters
        ----------
        seed : int, default 1
            The same seed gives the same patients.

        Returns
        -------
        DataFrame
            A row for each patient, with their arm, and the times and events of PFS and OS.
        """
        return self._trial(seed, (), self._calibrated)

    def _trial(self, seed: int, names: tuple[str, ...], truth: CalibratedTruth) -> pd.DataFrame:
        (table, patients), design = self._lives(seed, names), self._spec.trial
        cut = design.accrual + truth.follow_up - patients.entry
        progression = next_visit(patients.ttp, design.visits)
        seen = observed(progression, patients.os(truth.pps_factor), patients.lost, cut)
        return table.assign(
            pfs_time=seen.pfs_time,
            pfs_event=seen.pfs_event.astype(int),
            os_time=seen.os_time,
            os_event=seen.os_event.astype(int),
        )
