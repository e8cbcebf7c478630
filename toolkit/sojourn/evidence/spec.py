"""The keys of a network file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sojourn.errors import InputError, count, listing
from sojourn.evidence.bayes.priors import Priors
from sojourn.evidence.counts import STEPS
from sojourn.evidence.polynomials import COEFFICIENTS
from sojourn.language.fields import Name, Names, Spec, Unit, listed, one_of
from sojourn.language.location import LocatedInputError
from sojourn.language.sources import DataFile

FORMAT_VERSION = 1


class TableFile(DataFile):
    """A table of a network's data, and the names of its columns."""

    columns: dict[str, Name] | None = None

    def keys(self, folder: Path) -> dict[str, Any]:
        """Give the table as the mapping that `read_curves` takes."""
        return {"file": self.source(folder), "columns": self.columns, **self.reading()}


def _table(raw: Any) -> Any:
    if isinstance(raw, dict):
        return raw
    return {"file" if isinstance(raw, str) else "data": raw}


AnyTable = Annotated[TableFile, BeforeValidator(_table)]
Heterogeneity = Annotated[str, one_of("fixed", "random")]
Coefficients = Annotated[list[Annotated[str, one_of(*COEFFICIENTS)]], listed]
Finite = Annotated[float, Field(allow_inf_nan=False)]


class TransitionSpec(Spec):
    """One transition's fractional polynomial, and the coefficients that treatments affect."""

    elsewhere = {"family": "Give `powers`: [] for exponential, [0] for Weibull, [1] for Gompertz."}

    powers: Annotated[list[Annotated[Finite, Field(ge=-3, le=3)]], listed] = []
    effects: Coefficients = []
    #: The effects that vary between studies, if any do.
    random: Coefficients | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if len(self.powers) > 2:
            raise LocatedInputError(
                "A polynomial of order 0 to 2 has at most two powers.", "powers"
            )
        coefficients = COEFFICIENTS[: len(self.powers) + 1]
        if absent := [name for name in self.effects if name not in coefficients]:
            raise LocatedInputError(
                f"With {count(len(self.powers), 'power')} there is no `{absent[0]}`. Add a power, "
                "or remove that effect.",
                "effects",
            )
        if extra := sorted(set(self.random or ()) - set(self.effects)):
            raise LocatedInputError(f"{listing(extra)} must be among the `effects` too.", "random")
        return self


class TransitionsSpec(Spec):
    """The three transitions. One that is left out is exponential, with no effects."""

    progression: TransitionSpec = TransitionSpec()
    pre_progression_death: TransitionSpec = TransitionSpec()
    post_progression_death: TransitionSpec = TransitionSpec()


class BaselineSpec(Spec):
    """The studies whose reference arms are pooled, and whether their hazards vary."""

    studies: Names | None = None
    heterogeneity: Heterogeneity = "fixed"


class NetworkSpec(Spec):
    """The keys that both kinds of network have."""

    version: int = FORMAT_VERSION
    title: Name = "Untitled network"
    description: str = ""
    reference: Name
    mixtures: dict[str, dict[str, Finite]] = {}
    heterogeneity: Heterogeneity = "fixed"
    priors: Annotated[Priors, PlainValidator(Priors)] = Priors(None)
    specifications: dict[str, dict[str, Any]] = {}


class MultiStateSpec(NetworkSpec):
    """The keys of a network of published PFS and OS curves."""

    elsewhere = dict.fromkeys(("powers", "effects"), "Give it within one of the `transitions`.") | {
        "columns": "Give it with its file, as in curves: {file: ..., columns: ...}."
    }

    curves: AnyTable
    at_risk: AnyTable
    unit: Unit
    studies: Names | None = None
    transitions: TransitionsSpec
    likelihood: Annotated[str, one_of(*STEPS)] = "chained"
    #: A duration, which is read once the unit is known.
    interval: Any = None
    baseline: BaselineSpec = BaselineSpec()


class AdverseEventSpec(NetworkSpec):
    """The keys of a network of adverse-event counts."""

    elsewhere = {"columns": "Give it with the file, as in counts: {file: ..., columns: ...}."}

    counts: AnyTable
    events: Names | None = None
    classes: dict[str, Names] = {}


def spec_class(content: dict[str, Any]) -> type[MultiStateSpec | AdverseEventSpec]:
    """Tell which kind of network a file describes, refusing a model or another version."""
    if str(content.get("version") or FORMAT_VERSION).removesuffix(".0") != str(FORMAT_VERSION):
        raise LocatedInputError(
            f"This Sojourn reads version {FORMAT_VERSION} of the network file, not "
            f"'{content['version']}'. Upgrade Sojourn, or correct the number.",
            "version",
        )
    if "strategies" in content:
        raise InputError("This is a model, not a network. Use `sojourn run`.")
    return AdverseEventSpec if "counts" in content and "curves" not in content else MultiStateSpec


def apply_changes(
    content: dict[str, Any], changes: Mapping[str, Any], path: str = ""
) -> dict[str, Any]:
    """Apply changes to a file's keys, which may be dotted.

    Mappings merge, other values replace, and an empty value removes.
    """
    content = dict(content)
    for key, new in changes.items():
        # Below these keys, dots are part of a name.
        is_named = path in ("priors", "mixtures", "classes")
        head, _, rest = (key, "", "") if is_named else key.partition(".")
        old, new = content.get(head), {rest: new} if rest else new
        if head == "priors" and not path and isinstance(old, str):
            old = {"base": old}
        if isinstance(new, dict) and not is_named:
            below = f"{path}.{head}".lstrip(".")
            new = apply_changes(old if isinstance(old, dict) else {}, new, below)
        content[head] = new
    return {key: setting for key, setting in content.items() if setting is not None}
