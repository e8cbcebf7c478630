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
from sojourn.study.spec import Simulated, context_of

ESTIMANDS = ("pfs", "os", "qalys")
# Powers of 2: the patients behind each arm's true means, and behind the calibration.
_FOR_TRUTH, _FOR_CALIBRATION = 18, 16


@dataclass(frozen=True)
class Settled:
    """All that takes a large population to find."""

    follow_up: float
    pps_factor: float
    pfs_events: float
    deaths_per_pfs_event: float
    #: By arm, then as in ESTIMANDS.
    means: list[list[float]]
    #: When the first arm's PFS and OS reach a landmark's level, if they do.
    landmarks: list[float | None]


class TrialSimulator:
    """Takes a study file's `unit`, `horizon`, `arms`, `truth`, `trial` and `calibrate`."""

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
            Simulated.known_keys(document.content)
            self._spec: Simulated = parse(Simulated, document.content, context_of(document.content))
            with at("truth", "life_table"):
                if self._spec.truth.life_table is not None:
                    self._table = self._spec.truth.life_table.read(folder)

    def __repr__(self) -> str:
        sizes = (f"{self._spec.trial.patients[arm]:,} on '{arm}'" for arm in self._spec.arms)
        return f"<TrialSimulator: {', '.join(sizes)}; times in {self._spec.unit}>"

    def _population(self, arm: str, power: int) -> Lives:
        from scipy.stats import qmc

        points = qmc.Sobol(UNIFORMS, scramble=False).random_base2(power)
        return lives(self._spec, self._table, arm, np.ascontiguousarray(points.T) + 0.5**power / 2)

    @cached_property
    def _settled(self) -> Settled:
        spec = self._spec
        sizes = [spec.trial.patients[arm] for arm in spec.arms]
        parts = (self._population(arm, _FOR_CALIBRATION) for arm in spec.arms)
        # The arms are in the trial's proportions, and the first points of a Sobol set are even too.
        counts = (max(2**_FOR_CALIBRATION * size // max(sizes), 1) for size in sizes)
        cut = [
            Lives(*(v[:n] for v in vars(own).values()))
            for own, n in zip(parts, counts, strict=True)
        ]
        with self._document.located(), at():
            calibration = Calibration(spec, Lives.joined(cut))
            solved, means, marks = calibration.solved(), [], list[float | None]()
            for arm in spec.arms:
                own = self._population(arm, _FOR_TRUTH)
                times = own.pfs, own.os(solved[1])
                means.append(self._means(times))
                if self._level is not None and arm == spec.arms[0]:
                    reached = np.quantile(times, 1 - self._level, axis=1, method="lower")
                    marks = [time if time < np.inf else None for time in reached.tolist()]
        return Settled(*solved, *calibration.ratios(*solved), means, marks)

    def _means(self, times: tuple[Array, Array]) -> list[float]:
        spec = self._spec
        free, alive = (np.minimum(own, spec.horizon) for own in times)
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
        return dict(list(vars(self._settled).items())[:4])

    def true_means(self) -> pd.DataFrame:
        """By arm: PFS and OS in the unit of time and, with utilities, undiscounted QALYs."""
        means = self._settled.means
        index = pd.Index(self._spec.arms, name="arm")
        return pd.DataFrame(means, index, list(ESTIMANDS[: len(means[0])]))

    def _lives(self, seed: int, names: tuple[str, ...]) -> tuple[pd.DataFrame, Lives]:
        spec, seed = self._spec, whole("seed", seed, 0)
        sizes = [spec.trial.patients[arm] for arm in spec.arms]
        found = Lives.joined(
            [
                lives(spec, self._table, arm, uniforms(stream(seed, *names, arm), size, UNIFORMS))
                for arm, size in zip(spec.arms, sizes, strict=True)
            ]
        )
        columns = {"arm": np.repeat(spec.arms, sizes)}
        if any(spec.truth.groups):
            columns["prognosis"] = np.array(list(spec.truth.groups))[found.group]
        if spec.truth.age is not None:
            columns["age"] = found.age
        return pd.DataFrame(columns | {"enrolled": found.entry}), found

    def lives(self, seed: int = 1) -> pd.DataFrame:
        """What truly happens to the patients of `trial(seed)`."""
        table, own = self._lives(seed, ())
        death = own.os(self._settled.pps_factor)
        return table.assign(progressed=own.ttp < np.inf, pfs=own.pfs, os=death)

    def trial(self, seed: int = 1) -> pd.DataFrame:
        """What a trial records, in the form that a model reads."""
        return self._trial(seed, (), self._settled.follow_up, self._settled.pps_factor)

    def _trial(
        self, seed: int, names: tuple[str, ...], follow_up: float, factor: float
    ) -> pd.DataFrame:
        (table, own), design = self._lives(seed, names), self._spec.trial
        cut = design.accrual + follow_up - own.entry
        seen = observed(next_visit(own.ttp, design.visits), own.os(factor), own.lost, cut)
        return table.assign(
            pfs_time=seen.pfs_time,
            pfs_event=seen.pfs_event.astype(int),
            os_time=seen.os_time,
            os_event=seen.os_event.astype(int),
        )
