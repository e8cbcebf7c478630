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
    """Yield the files that limit the memory of the process's control group, and of those above.

    Slurm and systemd nest such groups.
    """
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
    """Find the bytes that are free. A container or a limit may allow less than the computer has."""
    process = psutil.Process()
    used, allowances = process.memory_info(), [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            allowances.append(int(path.read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        allowances.append(limit - used.vms)
    return max(min(allowances), 0)


def memory_needed(model: FittedModel, options: RunOptions, base_only: bool, traces: str) -> float:
    """Estimate the bytes that a run needs, with room to compare the results and to write them."""
    definition, draws = model.definition, max(options.draws, 1)
    spec, strategies = definition.spec, len(definition.strategies)
    names = options.structures_of(definition)
    shapes = [(len(definition.times(name)), len(definition.states(name))) for name in names]
    sizes = [strategies * times * states for times, states in shapes]
    kept = draws * (sum(sizes) + 1.5 * max(sizes)) if traces == "all" else held(draws) * max(sizes)
    variants = 0 if base_only else variant_work(definition)
    columns = 2 * len(definition.treatments.categories) + 4 * variants + 4
    totals = strategies * sum(3 * (5 * states + columns) for _, states in shapes)
    sampled = 3 * (len(definition.parameters.owner) + 3 * strategies * len(spec.curves))
    resampled = len(definition.trial or ()) / 4 * (spec.uncertainty == "bootstrap")
    return 8 * (kept + draws * (totals + sampled + resampled))


def check_size(model: FittedModel, options: RunOptions, base_only: bool) -> None:
    """Refuse a run that would not fit in memory, and say what would."""
    size = memory_needed(model, options, base_only, options.solver.traces)
    if size < _SMALL or (size := size + _WORKING) <= (free := free_memory()):
        return
    remedy = "Use fewer draws or structures, or a longer `step`, which changes no continuous total."
    if (less := memory_needed(model, options, base_only, "summary") + _WORKING) <= free:
        remedy = (
            "Keep only the traces' means and intervals, with `--traces summary` (in Python, "
            f'traces="summary"), which needs {less / 1e9:,.1f} GB. Or use fewer draws.'
        )
    raise InputError(
        f"This run needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
        + remedy
    )
