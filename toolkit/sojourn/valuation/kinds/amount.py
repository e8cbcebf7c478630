"""The usual kind of cost: an amount that is paid while in a state, or once."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from sojourn._utils.checks import require
from sojourn.errors import InputError
from sojourn.language.fields import Per, mark_as_rate
from sojourn.language.location import at
from sojourn.valuation.base import DEFAULT_TYPE, Cost, register_cost
from sojourn.valuation.inputs import CostInputs
from sojourn.valuation.line_items import LineItem
from sojourn.valuation.spec import Item


@register_cost
class AmountCost(Cost, Item):
    """An amount that is paid `per` period while in a state, or once."""

    type: str = DEFAULT_TYPE
    per: Per | None = None

    @model_validator(mode="after")
    def _has_a_period(self, info: ValidationInfo) -> Self:
        if self.occasion is not None:
            self._refuse(self.occasion, per=self.per)
        elif self.per is None:
            raise InputError(
                "Say how often this is paid, as in `per: month`. For a one-off, such as the cost "
                "of a death, write `on_entry` in place of `state`."
            )
        else:
            mark_as_rate(self.amount, self.per, info)
        return self

    def line_items(self, inputs: CostInputs) -> Iterator[LineItem]:
        with at("per"):
            per = 1.0 if self.per is None else inputs.number(self.per)
            require(np.asarray(per > 0), per, "The time between payments must be above 0")
        unit = "events" if self.is_one_off else "payments"
        yield LineItem("", unit, inputs.price("amount"), self.quantity(inputs, 1 / per))
