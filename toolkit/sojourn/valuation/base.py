"""The contract that every kind of cost meets, and the register of kinds."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias, TypeVar

from sojourn._utils.plugins import find_type, register
from sojourn.errors import InputError
from sojourn.language.fields import Context, Spec, checked_by, listed, parse
from sojourn.language.location import at
from sojourn.valuation.inputs import CostInputs
from sojourn.valuation.line_items import LineItem

DEFAULT_TYPE = "amount"


class Cost(Spec):
    """A kind of cost, which a model lists under a category of its `costs` or `societal_costs`.

    A subclass's fields are its keys in a model. It needs a `type` and `line_items`.

    Attributes
    ----------
    type : str
        Its name in a model file. Give that as the field's default.

    Examples
    --------
    >>> from sojourn.valuation import Cost, Duration, LineItem, Price
    >>> class Scans(Cost):
    ...     type: str = "scans"
    ...     state: str
    ...     price: Price
    ...     every: Duration
    ...
    ...     def line_items(self, inputs):
    ...         scans = inputs.while_in(self.state, 1 / inputs.number(self.every))
    ...         yield LineItem("scans", "scans", inputs.price("price"), scans)
    """

    type: str

    @abstractmethod
    def line_items(self, inputs: CostInputs) -> Iterable[LineItem]:
        """Yield what one strategy's patients use, each as a price times a quantity."""


COSTS: dict[str, type[Cost]] = {}
C = TypeVar("C", bound=type[Cost])


def register_cost(cost: C) -> C:
    """Make a kind of cost known to models by the default of its `type` field.

    Parameters
    ----------
    cost : type
        A subclass of `Cost`.

    Returns
    -------
    type
        The same class, so that this serves as a decorator.

    Examples
    --------
    >>> import sojourn
    >>> from sojourn.valuation import Cost, LineItem, Number, register_cost
    >>> @register_cost
    ... class Screening(Cost):
    ...     type: str = "screening"
    ...     price: Number
    ...     positive: Number
    ...
    ...     def line_items(self, inputs):
    ...         tests = inputs.at(0, 1 / inputs.number(self.positive))
    ...         yield LineItem("finding one patient", "tests", inputs.price("price"), tests)
    >>> model = sojourn.Model(
    ...     time={"unit": "years", "horizon": 40},
    ...     strategies=["care"],
    ...     states=["alive", "dead"],
    ...     curves={"os": {"family": "exponential", "rate": 0.5}},
    ...     structures={"PSM": {"type": "psm", "curves": ["os"]}},
    ...     costs={"testing": {"type": "screening", "price": 200, "positive": 0.04}},
    ... )
    >>> model.run(draws=0).summary().cost.round().item()
    5000.0
    """
    kind: type[Cost] = cost
    if not issubclass(kind, Cost):
        raise InputError(f"{kind.__name__} must be a subclass of Cost.")
    register(COSTS, kind.model_fields["type"].default, kind, "cost", "type")
    return cost


def _parse_cost(raw: Any, context: Context) -> Cost:
    name = raw.get("type") if isinstance(raw, dict) else None
    with at("type"):
        kind, raw = find_type(COSTS, name or DEFAULT_TYPE, raw, "cost")
    return parse(kind, raw, context)


Costs: TypeAlias = dict[str, Annotated[list[Annotated[Cost, checked_by(_parse_cost)]], listed]]
