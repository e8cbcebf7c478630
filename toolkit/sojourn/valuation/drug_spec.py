"""The keys that describe drugs and regimens."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sojourn.errors import InputError, suggest
from sojourn.language.cases import Varying
from sojourn.language.expressions import FUNCTIONS, Expression
from sojourn.language.fields import (
    BODY_SIZES,
    CHANCE,
    PATIENT,
    Common,
    Context,
    CurveName,
    Number,
    Span,
    Spec,
    checked_by,
    expression,
    expressions_in,
    name,
    one_of,
    parse,
    per,
    warn_without_unit,
)
from sojourn.language.location import KeyPath, LocatedInputError, at
from sojourn.valuation.packs import RULES, common_unit

DOSES, ONCE = ("dose", *BODY_SIZES), "once"


def _packs(raw: Any, context: Context) -> dict[float, Common]:
    packs = {}
    for size, price in parse(dict[str, Common], raw, context).items():
        try:
            packs[float(size)] = price
        except ValueError:
            raise LocatedInputError(
                "Give a size as a plain number in the dose's unit, as in {50: 14.5, 100: 28}.", size
            ) from None
        if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", size):
            context.doubts.add(
                f"A pack's size is written `{size}`, which is read as {float(size):g}. If the "
                f"point marks thousands, write {size.replace('.', '')}."
            )
    if len(packs) < len(raw):
        raise InputError("Two packs have one size. Keep one.")
    common_unit(list(packs))
    return packs


def _share(raw: Any) -> Any:
    return {"true": 1, "yes": 1, "false": 0, "no": 0}.get(str(raw).casefold(), raw)


def _every(raw: Any, context: Context) -> Varying[Expression] | None:
    if raw == ONCE:
        return None
    if re.search(r"hours?$|daily$|weekly$|monthly$", str(raw)):
        raise InputError(
            "Give a cycle in days, weeks, months or years, or `once`. Twice a day is "
            "`every: 0.5 days`."
        )
    return warn_without_unit(per)(raw, context)


def _days(raw: Any, context: Context) -> list[int]:
    days: list[int] = []
    for entry in raw if isinstance(raw, list) else [raw]:
        match = re.fullmatch(r"(\d{1,4})(?: ?(?:-|\u2013|to) ?(\d{1,4}))?", str(entry))
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise InputError("List days of a cycle from day 1, as in [1, 8, 15] or [1-21].")
        days += range(int(match[1]), int(match[2] or match[1]) + 1)
    if not days or len(set(days)) < len(days):
        raise InputError("List each day once. For two doses in a day, list the drug twice.")
    return days


class Drug(Spec):
    """A drug's dose, timing, packs and prices."""

    elsewhere = {
        "price": "Give prices under `packs`, as in {100: 28} for a pack of 100.",
        "until": "A drug's limit is `for`, from the start of its line.",
        "days": "The days of a cycle with a dose are `on_days`; the longest time on it is `for`.",
        "cycles": "Give the longest time on it, as in `for: 6 * 21 days`.",
    }

    dose: Number | None = None
    dose_per_kg: Number | None = None
    dose_per_m2: Number | None = None
    max_dose: Number | None = None
    #: None if there is one cycle alone.
    every: Annotated[Varying[Expression] | None, checked_by(_every)]
    on_days: Annotated[list[int], checked_by(_days)] = [1]
    after: Span | None = None
    duration: Span | None = Field(None, alias="for")
    on_treatment: CurveName | None = None
    packs: Annotated[dict[float, Common], checked_by(_packs)]
    pack_rule: Annotated[str, one_of(*RULES)] = RULES[0]
    vial_sharing: Annotated[Common, BeforeValidator(_share)] | None = None
    rebate: Common | None = None
    dose_intensity: Common | None = None
    administration_cost: Common | None = None
    costing: Annotated[str, one_of("flow", "doses")] = "flow"

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if sum(getattr(self, key) is not None for key in DOSES) != 1:
            raise InputError("Give one of `dose`, `dose_per_kg` and `dose_per_m2`.")
        return self


class Prescription(NamedTuple):
    """A drug as one regimen gives it."""

    name: str
    #: Where the model gives it.
    path: KeyPath
    drug: Drug
    #: For each patient, with any body size and maximum applied.
    dose: Varying[Expression]
    #: The keys that the regimen gives in place of the drug's own.
    changed: frozenset[str] = frozenset()


def _dose(drug: Drug, context: Context) -> Varying[Expression]:
    """Write a drug's dose for one patient, with any body size and maximum applied."""
    key = next(key for key in DOSES if getattr(drug, key) is not None)
    given, most = getattr(drug, key), drug.max_dose
    doses = dict(given.by_case)
    if (size := BODY_SIZES.get(key)) is not None:
        if size not in (*context.parameters, *context.traits):
            raise LocatedInputError(
                f"This needs the patients' `{size}`. Give it as a parameter, or as a covariate "
                "or column of the `population`.",
                key,
            )
        with at(key):
            factor = expression(size, context, (CHANCE, PATIENT))
        doses = {case: Expression(np.multiply, (dose, factor)) for case, dose in doses.items()}
    if most is not None:
        doses = {case: Expression(np.minimum, (doses[case], most[case])) for case in doses}
    # The cost jumps wherever another pack is needed, so a mix of cohorts must be split there.
    per_unit = 1 / common_unit(list(drug.packs))
    context.conditions.update(
        Expression(FUNCTIONS["ceil"][0], (dose.times(per_unit),)) for dose in doses.values()
    )
    return Varying(doses, given.paths)


class Regimens:
    """The drugs that each regimen prescribes.

    Each drug is a regimen too. `members` are what each regimen lists.
    """

    def __init__(
        self, drugs: Mapping[str, Any], regimens: Mapping[str, Any], context: Context
    ) -> None:
        self._drugs, self._raw, self._context = drugs, regimens, context
        self.members: dict[str, list[str]] = {}
        self.prescriptions = {
            drug: [self._prescription(drug, raw, ("drugs", drug))] for drug, raw in drugs.items()
        }
        for regimen in regimens:
            self._read(regimen, ())

    @property
    def timed_by(self) -> frozenset[str]:
        """The variables that the times of doses rest on."""
        drugs = [given.drug for regimen in self.prescriptions.values() for given in regimen]
        times = expressions_in([[drug.every, drug.after, drug.duration] for drug in drugs])
        return self._context.variables_in({name for time in times for name in time.names})

    def _prescription(self, drug: str, raw: Any, path: KeyPath) -> Prescription:
        with at(*path, rooted=True):
            spec = parse(Drug, raw, self._context)
            return Prescription(drug, path, spec, _dose(spec, self._context))

    def _changed(self, raw: dict[str, Any], path: KeyPath) -> Prescription:
        """Read a drug that a regimen gives with some of its keys changed."""
        changes = {key.removesuffix("_"): value for key, value in raw.items()}
        if (drug := changes.pop("drug", None)) is None:
            raise InputError("Say which `drug` these keys change, as in {drug: NAME, dose: 50}.")
        if name(drug) not in self._drugs:
            hint = suggest(drug, self._drugs)
            raise LocatedInputError(f"'{drug}' is not one of the `drugs`. {hint}", "drug")
        dropped = DOSES if changes.keys() & set(DOSES) else ()
        usual = {k: value for k, value in self._drugs[name(drug)].items() if k not in dropped}
        prescription = self._prescription(name(drug), usual | changes, path)
        return prescription._replace(changed=frozenset(changes))

    def _read(self, regimen: str, through: tuple[str, ...]) -> list[Prescription]:
        """Read a regimen's drugs. `through` are the regimens that contain it, to find a loop."""
        if regimen in self.prescriptions:
            return self.prescriptions[regimen]
        raw, prescriptions, members = self._raw[regimen], [], []
        with at("regimens", regimen, rooted=True):
            if regimen in through:
                raise InputError(f"It contains itself: {' <- '.join((*through, regimen))}.")
            if len(through) > 20 or not isinstance(raw, list):
                raise InputError("List its drugs, as in [first, second], or [] for none.")
            for i, member in enumerate(raw):
                with at(i):
                    if isinstance(member, dict):
                        prescriptions.append(self._changed(member, ("regimens", regimen, i)))
                        members.append(prescriptions[-1].name)
                        continue
                    self._context.sequences.check(name(member), may_default=False)
                    members.append(name(member))
                    added = self._read(name(member), (*through, regimen))
                    for new in added:
                        if any(new is old for old in prescriptions):
                            raise InputError(f"This gives '{new.name}' a second time. Remove it.")
                    prescriptions += added
        self.members[regimen], self.prescriptions[regimen] = members, prescriptions
        return prescriptions
