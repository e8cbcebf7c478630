"""What only patients' own totals can give: the value of hope, and attributes averaged over them."""

from collections.abc import Sequence

import numpy as np

from sojourn._utils.arrays import Array
from sojourn.decision.hope import hope
from sojourn.specification.definition import Definition
from sojourn.valuation.tally import Tally

# To pool the draws without keeping them, QALYs are shared between the two nearest of these levels.
_LEVELS = 2**15


class PatientTotals:
    def __init__(self, definition: Definition, draws: int) -> None:
        spec, strategies = definition.spec, len(definition.strategies)
        self.exponent = definition.hope_exponent
        self.attributes = definition.treatments.averaged_over_patients
        self._time = len(spec.adverse_events)
        #: The tallies that are needed for each patient.
        self.rows = [self._time, *self.attributes.values()] if self.attributes else []
        #: (strategy, draw).
        self.hope = np.zeros((strategies, draws))
        self._sums = np.zeros((len(self.rows), strategies, draws))
        self._waiting: list[Array] = []
        self._most = 4 * max(definition.horizon * definition.years_per_unit, 0.5)
        self._counts = np.zeros((strategies, _LEVELS + 1))

    def __bool__(self) -> bool:
        return self.exponent is not None or bool(self.rows)

    def add(self, tallies: Sequence[Tally], draws: slice, is_last: bool) -> None:
        """Each strategy's, for some of these draws' patients."""
        for place, tally in enumerate(tallies if self.rows else ()):
            time = tally.tallies[self._time]
            # The first row then counts those who were ever on a line.
            shares = (tally.tallies[row] / np.maximum(time, 5e-324) for row in self.rows)
            self._sums[:, place, draws] += [own.sum(axis=1) for own in shares]
        if self.exponent is None:
            return
        self._waiting.append(np.array([tally.qalys for tally in tallies]))
        if is_last:
            qalys, self._waiting = np.concatenate(self._waiting, axis=-1), []
            for place, own in enumerate(qalys):
                self.hope[place, draws] = hope(own, qalys[0], self.exponent) if place else 0
                self._count(place, own.ravel())

    def _count(self, place: int, qalys: Array) -> None:
        position = np.clip((qalys / self._most + 1) * (_LEVELS / 2), 0, _LEVELS - 1e-6)
        level = position.astype(int)
        upper = np.bincount(level, position - level, _LEVELS)
        self._counts[place, :-1] += np.bincount(level, minlength=_LEVELS) - upper
        self._counts[place, 1:] += upper

    def pooled_hope(self) -> Array:
        assert self.exponent is not None
        seen = self._counts.any(axis=0)
        qalys = np.linspace(-self._most, self._most, _LEVELS + 1)[None, seen]
        shares = self._counts[:, seen] / self._counts.sum(axis=1, keepdims=True)
        return np.concatenate(
            [hope(qalys, qalys, self.exponent, (own, shares[0])) for own in shares]
        )

    def attribute(self, name: str) -> Array:
        """(strategy, draw)."""
        return self._sums[self.rows.index(self.attributes[name])] / self._sums[0]
