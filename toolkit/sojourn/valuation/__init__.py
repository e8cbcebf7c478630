"""Utilities, costs and discounting, written once for every structure and engine."""

from sojourn._utils.plugins import import_all
from sojourn.language.fields import Duration, Number
from sojourn.language.fields import Stepwise as Price
from sojourn.valuation.base import Cost, register_cost
from sojourn.valuation.inputs import CostInputs
from sojourn.valuation.line_items import LineItem

import_all("sojourn.valuation.kinds")

__all__ = ["Cost", "CostInputs", "Duration", "LineItem", "Number", "Price", "register_cost"]
