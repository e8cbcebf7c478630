"""A trace's mean and 95% interval over the draws, exactly, without keeping the draws."""

import numpy as np

from sojourn._utils.arrays import Array

TAIL = 0.025
#: The variables that stand in for `trace`.
SUMMARIES = ("trace_mean", "trace_lower", "trace_upper")


def held(draws: int) -> int:
    """Count the most draws that are in memory: each tail, and as many again that wait."""
    return min(4 * (int(TAIL * draws) + 2) + 256, draws)


class TraceQuantiles:
    """A running mean and 95% interval of the trace.

    A quantile rests only on the draws beyond it, so the middle ones are dropped as they come.
    """

    def __init__(self, shape: tuple[int, ...], draws: int) -> None:
        self._draws, self._tail, self._filled = draws, int(TAIL * draws) + 2, 0
        self._sum, self._kept = np.zeros(shape), np.empty((*shape, held(draws)))

    def add(self, trace: Array) -> None:
        """Take in more draws of the trace, which are on its last axis."""
        self._sum += trace.sum(axis=-1)
        kept, tail = self._kept, self._tail
        while size := trace.shape[-1]:
            if self._filled == kept.shape[-1]:
                kept.sort()
                kept[..., tail : 2 * tail], self._filled = kept[..., -tail:], 2 * tail
            size = min(size, kept.shape[-1] - self._filled)
            kept[..., self._filled : self._filled + size] = trace[..., :size]
            trace, self._filled = trace[..., size:], self._filled + size

    def finish(self) -> Array:
        """Give an array for each of SUMMARIES. Limits are interpolated as numpy's quantiles are."""
        kept, (whole, part) = self._kept[..., : self._filled], divmod(TAIL * (self._draws - 1), 1)
        kept.sort()
        pair = [int(whole), min(int(whole) + 1, self._filled - 1)]
        limits = (ordered[..., pair] @ [1 - part, part] for ordered in (kept, kept[..., ::-1]))
        return np.array([self._sum / self._draws, *limits])
