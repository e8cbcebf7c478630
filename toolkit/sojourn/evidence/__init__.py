"""From published curves to a model: reconstruction and network meta-analysis."""

from sojourn.data.published import PublishedCurves, read_curves
from sojourn.evidence.comparison import compare_specifications
from sojourn.evidence.network import Network, load_network
from sojourn.evidence.posterior import (
    AdverseEventPosterior,
    MultiStatePosterior,
    Posterior,
    open_posterior,
)
from sojourn.evidence.reconstruction import Reconstruction, reconstruct

__all__ = [
    "AdverseEventPosterior",
    "MultiStatePosterior",
    "Network",
    "Posterior",
    "PublishedCurves",
    "Reconstruction",
    "compare_specifications",
    "load_network",
    "open_posterior",
    "read_curves",
    "reconstruct",
]
