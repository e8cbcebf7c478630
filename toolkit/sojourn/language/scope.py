"""The values of names, for one strategy and some draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.arrays import Array, Value
from sojourn.errors import InputError
from sojourn.language.expressions import Expression
from sojourn.language.fields import Varying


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

    def at_time(self, time: Array | float) -> "Scope":
        """Just before `time`, since a mesh's point on a jump belongs to the panel that it ends."""
        time = time * (1 - 1e-11)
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

    def jumps(self, number: Varying[Expression]) -> list[float]:
        """The times at which a number may jump, as far as they are the same in every draw."""
        times = []
        for part in self._parts(number[self.strategy]):
            for variable in ("time", "age"):
                for bound in part.compared_with(variable):
                    if not self.depends_on(bound, "time", "age"):
                        value = bound.evaluate(self._lookup)
                        if variable == "age":
                            value = (value - self.start_age) / self.years_per_unit
                        times.append(value)
        return [float(time) for time in times if not np.ndim(time) and np.isfinite(time)]
