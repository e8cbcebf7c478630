"""What a reader should be told about a solution: the caps that bound, and its accuracy."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sojourn.errors import Note
from sojourn.model.phrases import in_draws, percent

ACCURACY = {"cohort": 1e-4, "markov": 1e-4, "microsim": 1e-3}


def about_solution(data: xr.Dataset) -> Iterator[Note]:
    yield from _caps(data)
    error, usual = data.error.to_numpy(), ACCURACY[data.attrs["engine"]]
    if (error > usual).any():
        yield Note(
            f"the finest mesh left an error of up to {error.max():.1g}"
            f"{in_draws((error > usual).any(axis=0))}, against the usual {usual:g}. "
            "A hazard or a value changes very abruptly.",
            warning=True,
        )


def _caps(data: xr.Dataset) -> Iterator[Note]:
    for cap in data.cap.values:
        own, cases, largest = data.sel(cap=cap), [], 0.0
        measure = own.cap_measure.item()
        for strategy, first, amount in zip(
            data.strategy.values, own.capped_from.values, own.capped_amount.values, strict=True
        ):
            if (binds := ~np.isnan(first)).any():
                largest = max(largest, amount.mean())
                size = (
                    f"{amount.mean():.2g} life-years"
                    if measure == "years"
                    else f"{percent(amount.mean())} of patients"
                )
                when = f"{np.median(first[binds]):.3g} {data.time.unit}"
                cases.append(f"'{strategy}'{in_draws(binds)}, from {when}, affecting {size}")
        if cases:
            mean = " Amounts are means over all draws." if data.sizes["draw"] > 1 else ""
            yield Note(f"{cap} ({'; '.join(cases)}).{mean}", warning=bool(largest > 1e-3))
