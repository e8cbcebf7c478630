"""Decision analysis on anyone's table of costs and effects."""

from sojourn.decision.comparison import Comparison
from sojourn.decision.criteria import MCDA, mcda
from sojourn.decision.hope import value_of_hope
from sojourn.decision.icers import icers
from sojourn.decision.partial import evppi
from sojourn.decision.severity import severity
from sojourn.decision.uncertainty import acceptability, evpi, net_benefit

__all__ = [
    "MCDA",
    "Comparison",
    "acceptability",
    "evpi",
    "evppi",
    "icers",
    "mcda",
    "net_benefit",
    "severity",
    "value_of_hope",
]
