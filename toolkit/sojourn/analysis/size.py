"""Whether a run will fit in memory, which is known before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from sojourn.analysis.model_run import RunOptions
from sojourn.analysis.requested import variant_work
from sojourn.errors import InputError
from sojourn.estimation.fitted_model import FittedModel
from sojourn.simulation.trace_quantiles import held

# In bytes: the libraries, and the chunks being solved. A run that needs less is never refused.
_WORKING, _SMALL = 400e6, 200e6
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _limit_files() -> Iterator[Path]:
    """Those of the process's control group and of each above it, as Slurm and systemd nest them."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    # Version 2 has one tree, with no name, and version 1 has a tree for each controller.
    for tree, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        place = Path(groups[tree].lstrip("/"))
        yield from (_CGROUPS / tree / level / name for level in (place, *place.parents))


def free_memory() -> float:
    """A container, or a limit on the process, may allow less than the computer has."""
    process = psutil.Process()
    used, found = process.memory_info(), [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            found.append(int(path.read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        found.append(limit - used.vms)
    return max(min(found), 0)


def needed(estimation: FittedModel, options: RunOptions, base_only: bool, traces: str) -> float:
    """In bytes, with room to compare the results and to write them."""
    definition, draws = estimation.definition, max(options.draws, 1)
    spec, strategies = definition.spec, len(definition.strategies)
    shapes = [
        (len(definition.times(n)), len(definition.states(n)))
        for n in options.structures_of(estimation.definition)
    ]
    each = [strategies * times * states for times, states in shapes]
    kept = draws * (sum(each) + 1.5 * max(each)) if traces == "all" else held(draws) * max(each)
    categories, variants = (
        len(definition.treatments.categories),
        0 if base_only else variant_work(definition),
    )
    totals = strategies * sum(
        3 * (5 * own + 2 * categories + 4 * variants + 4) for _, own in shapes
    )
    sampled = 3 * (len(definition.parameters.owner) + 3 * strategies * len(spec.curves))
    resampled = len(definition.trial or ()) / 4 * (spec.uncertainty == "bootstrap")
    return 8 * (kept + draws * (totals + sampled + resampled))


def check_size(estimation: FittedModel, options: RunOptions, base_only: bool) -> None:
    size = needed(estimation, options, base_only, options.solver.traces)
    if size < _SMALL or (size := size + _WORKING) <= (free := free_memory()):
        return
    remedy = "Use fewer draws or structures, or a longer `step`, which changes no continuous total."
    if (less := needed(estimation, options, base_only, "summary") + _WORKING) <= free:
        remedy = (
            "Keep only the traces' means and intervals, with `--traces summary` (in Python, "
            f'traces="summary"), which needs {less / 1e9:,.1f} GB. Or use fewer draws.'
        )
    raise InputError(
        f"This run needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
        + remedy
    )
