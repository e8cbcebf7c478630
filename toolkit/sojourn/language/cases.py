"""Values that differ by strategy, by subgroup, or by the regimen on a line of treatment."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from sojourn.errors import InputError, listing, suggest
from sojourn.language.location import LocatedInputError, at

T = TypeVar("T")

#: The one subgroup of a model that names none.
EVERYONE = ""
DEFAULT, LINE = "default", "line"


class Case(NamedTuple):
    """A strategy in a subgroup: the finest level at which a model's values can differ."""

    strategy: str
    subgroup: str = EVERYONE

    def __str__(self) -> str:
        return f"'{self.strategy}'" + (f" in '{self.subgroup}'" if self.subgroup else "")


@dataclass(frozen=True)
class Varying(Generic[T]):
    """A value for each case, as read from one key of a model."""

    by_case: Mapping[Case, T]
    #: The keys under which each case's value was written.
    paths: Mapping[Case, tuple[str, ...]]

    def __getitem__(self, case: Case | str) -> T:
        return self.by_case[Case(case) if isinstance(case, str) else case]

    def values(self) -> list[T]:
        return list(self.by_case.values())

    @property
    def is_shared(self) -> bool:
        """Whether one value was written for all cases."""
        return not any(self.paths.values())


@dataclass(frozen=True)
class Sequences:
    """The regimen that each strategy gives on each line of treatment."""

    regimens: tuple[str, ...] = ()
    #: For each line, the regimen of every case that has that line.
    lines: tuple[Mapping[Case, str], ...] = ()
    #: Whether the strategies list their regimens, and are not just named.
    is_written: bool = False
    #: The drugs and regimens that each combination contains, at any depth.
    contents: Mapping[str, frozenset[str]] = field(default_factory=dict)
    #: The model's warnings, to which `note_passed_over` adds.
    doubts: set[str] = field(default_factory=set)

    def note_passed_over(self, keys: Collection[str], regimens: Iterable[str | None]) -> None:
        """Warn of a value for a drug that is only given in a combination with no value."""
        given = dict.fromkeys(regimen for regimen in regimens if regimen is not None)
        for regimen in (regimen for regimen in given if regimen not in keys):
            inside = self.contents.get(regimen, frozenset())
            if unused := sorted(inside.intersection(keys) - set(given)):
                self.doubts.add(
                    f"A value is given for {listing(unused)}, but the regimen is '{regimen}', "
                    f"which does not take the values of its drugs. Give one for '{regimen}' itself."
                )

    def check(self, regimen: str, may_default: bool = True) -> None:
        """Refuse an unknown regimen. With `may_default` it is a key, and may be `default`."""
        known, path = ((*self.regimens, DEFAULT), [regimen]) if may_default else (self.regimens, [])
        if regimen not in known:
            hint = suggest(regimen, known)
            raise LocatedInputError(f"'{regimen}' is not a drug or regimen. {hint}", *path)

    def on_line(self, number: Any, cases: list[Case]) -> dict[Case, str | None]:
        """Return each case's regimen on a line, counted from 1, or None if it has no such line."""
        if str(number) not in map(str, range(1, len(self.lines) + 1)):
            raise LocatedInputError(
                f"Give the number of a line, from 1 to {len(self.lines)}.", LINE
            )
        line = self.lines[int(number) - 1]
        for case in cases:
            if case not in line and any(other.strategy == case.strategy for other in line):
                raise LocatedInputError(
                    f"This cannot differ by subgroup, as line {number} of {case} does.", LINE
                )
        return {case: line.get(case) for case in cases}


def varying(
    raw: Any,
    strategies: Sequence[str],
    subgroups: Sequence[str],
    read: Callable[[Any], T],
    mappings: set[int],
    sequences: Sequences,
    is_value: Callable[[dict], bool] = lambda raw: False,
) -> Varying[T]:
    """Read a value for each case, from mappings by strategy, subgroup or line in any nesting.

    `read` reads one value, and `is_value` tells a mapping that is itself a value. The identity of
    each mapping by strategy is added to `mappings`.
    """
    values: dict[Case, T] = {}
    paths: dict[Case, tuple[str, ...]] = {}

    def by_line(raw: dict, cases: list[Case], axes: dict[int, Sequence[str]], path: tuple) -> None:
        regimens = sequences.on_line(raw[LINE], cases)
        # With no key but `line`, the value is the regimen's name.
        given = {key: branch for key, branch in raw.items() if key != LINE}
        given = given or {regimen: regimen for regimen in regimens.values() if regimen is not None}
        sequences.note_passed_over(given, regimens.values())
        for key, branch in given.items():
            sequences.check(key)
            chosen = [c for c, r in regimens.items() if key == (r if r in given else DEFAULT)]
            with at(key):
                descend(branch, chosen, axes, (*path, key))
        if DEFAULT in given:
            return
        for case, regimen in regimens.items():
            if regimen is None:
                raise InputError(f"{case} has no line {raw[LINE]}. Add a `default`.")
            if regimen not in given:
                raise InputError(
                    f"There is no value for '{regimen}', which is line {raw[LINE]} of {case}. "
                    "Add one, or a `default`."
                )

    def descend(raw: Any, cases: list[Case], axes: dict[int, Sequence[str]], path: tuple) -> None:
        if sequences.is_written and isinstance(raw, dict) and LINE in raw:
            return by_line(raw, cases, axes, path)
        if not isinstance(raw, dict) or not axes or is_value(raw):
            values.update(dict.fromkeys(cases, read(raw)))
            paths.update(dict.fromkeys(cases, path))
            return
        axis = next((a for a, names in axes.items() if raw.keys() & set(names)), min(axes))
        names, others = axes[axis], {a: labels for a, labels in axes.items() if a != axis}
        if axis == 0:
            mappings.add(id(raw))
        for key, branch in raw.items():
            if key != DEFAULT and key not in names:
                raise _unknown_key(key, branch, axis, axes, sequences)
            chosen = [c for c in cases if key == (c[axis] if c[axis] in raw else DEFAULT)]
            with at(key):
                descend(branch, chosen, others, (*path, key))
        if DEFAULT not in raw and (missing := [name for name in names if name not in raw]):
            raise InputError(f"There is no value for {listing(missing)}. Add one, or a `default`.")

    cases = [Case(strategy, subgroup) for strategy in strategies for subgroup in subgroups]
    descend(raw, cases, {0: strategies} | ({1: subgroups} if any(subgroups) else {}), ())
    return Varying({case: values[case] for case in cases}, paths)


def _unknown_key(
    key: str, value: Any, axis: int, axes: Mapping[int, Sequence[str]], sequences: Sequences
) -> LocatedInputError:
    known = [name for names in axes.values() for name in names]
    is_nested = isinstance(value, dict) and not value.keys() & set(known)
    hint = suggest(key, [*known, DEFAULT])
    if key == LINE:
        hint = "To go by a line's regimen, give `strategies` as {NAME: [REGIMEN, ...], ...}."
    elif sequences.is_written and key in sequences.regimens and key not in known:
        hint = f"To go by regimen, say on which line, as in {{line: 1, {key}: ...}}."
    elif key in known:
        hint = "Put a mapping by subgroup inside one by strategy, or the other way round."
    elif is_nested or key in ("dist", "distribution", "mean", "se"):
        hint = (
            "A distribution goes under `parameters`, as in "
            "NAME: {beta: {mean: 0.8, se: 0.02}}, and is then used by that name."
        )
    return LocatedInputError(f"'{key}' is not a {('strategy', 'subgroup')[axis]}. {hint}", key)
