"""The values of names, for one strategy and some draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.arrays import Value
from sojourn.errors import InputError
from sojourn.language.expressions import Expression
from sojourn.language.fields import Varying

_SCAN, MOST_JUMPS = 20_000, 2000


@dataclass(frozen=True)
class Scope:
    strategy: str
    #: The parameters that are worked out from others.
    formulas: Mapping[str, Expression]
    #: The other parameters: each a float, or an array over the draws.
    sampled: Mapping[str, Value]
    years_per_unit: float
    start_age: Value = np.nan
    variables: Mapping[str, Value] = field(default_factory=dict)
    _known: dict[str, Value] = field(default_factory=dict)

    def _lookup(self, name: str) -> Value:
        if name not in self._known:
            if name in self.formulas:
                self._known[name] = self.formulas[name].evaluate(self._lookup)
            else:
                return (self.sampled if name in self.sampled else self.variables)[name]
        return self._known[name]

    def given(self, **variables: Value) -> "Scope":
        return replace(self, variables={**self.variables, **variables}, _known={})

    def at_time(self, time: Value) -> "Scope":
        return self.given(time=time, age=self.start_age + time * self.years_per_unit)

    def value(self, number: Varying[Expression] | Expression) -> Value:
        own = number[self.strategy] if isinstance(number, Varying) else number
        value = own.evaluate(self._lookup)
        if not np.isfinite(value).all():
            wrong = ~np.isfinite(np.atleast_1d(value))
            draws = wrong.reshape(-1, wrong.shape[-1]).any(axis=0)
            share = f" in {draws.sum():,} of {len(draws):,} draws" if len(draws) > 1 else ""
            raise InputError(
                f"For '{self.strategy}' this is not a finite number{share}. Look for a division "
                "by 0, or the log or root of a negative number."
            )
        return value

    def _parts(self, expression: Expression) -> Iterator[Expression]:
        """The expression, and the formula of each parameter that it rests on."""
        waiting = [expression]
        seen: set[str] = set()
        while waiting:
            part = waiting.pop()
            yield part
            new = (part.names & self.formulas.keys()) - seen
            seen |= new
            waiting.extend(self.formulas[name] for name in sorted(new))

    def depends_on(self, number: Varying[Expression] | Expression, *variables: str) -> bool:
        own = number[self.strategy] if isinstance(number, Varying) else number
        names = set().union(*(part.names for part in self._parts(own)))
        return bool((names - self.formulas.keys() - self.sampled.keys()).intersection(variables))

    def jumps(self, number: Varying[Expression], horizon: float) -> list[float] | None:
        """The times at which a number may jump, or None if they differ by draw."""
        times: list[float] = []
        for step in (own for part in self._parts(number[self.strategy]) for own in part.walk()):
            if step.is_stepped and self.depends_on(step, "time", "age"):
                if np.ndim(step.evaluate(self.at_time(horizon)._lookup)):
                    return None
                times += self._changes(step, horizon)
        return times

    def _changes(self, step: Expression, horizon: float) -> list[float]:
        """Scan for changes, then close in on each."""
        low, high = np.zeros(1), np.array([horizon])
        for cells in (_SCAN, 256, 256, 256, 256):
            grid = np.linspace(low, high, cells + 1, axis=1)
            changed = np.diff(step.evaluate(self.at_time(grid)._lookup) + 0 * grid) != 0
            low, high = grid[:, :-1][changed], grid[:, 1:][changed]
            if len(low) > MOST_JUMPS:
                raise InputError(f"This jumps over {MOST_JUMPS:,} times. Use its average instead.")
        return low.tolist()
