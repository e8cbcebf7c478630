"""Decision analysis on anyone's table of costs and effects."""

from sojourn.decision.icers import icers
from sojourn.decision.uncertainty import acceptability, evpi, net_benefit

__all__ = ["acceptability", "evpi", "icers", "net_benefit"]
