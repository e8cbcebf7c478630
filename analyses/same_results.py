"""Check that a change to the code has left every result as it was.

    python analyses/same_results.py record BEFORE [MODEL ...]   # on the earlier commit
    python analyses/same_results.py record AFTER [MODEL ...]    # on the later one
    python analyses/same_results.py compare BEFORE AFTER

It runs the bundled models and any other model files that are named, with draws.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import sojourn

ROOT = Path(__file__).parents[1]
DRAWS, PATIENTS, ROUNDING = 12, 300, 1e-9


def record(folder: Path, others: list[Path]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [*ROOT.glob("models/*/model.yaml"), *others]
    for path in sorted(paths):
        name, model = path.parent.name if path.stem == "model" else path.stem, sojourn.load(path)
        model.run(DRAWS).save(folder / f"{name}.nc")
        simulated = model.run(DRAWS, engine="microsim", patients=PATIENTS, base_only=True)
        simulated.save(folder / f"{name} in a microsimulation.nc")
        print(name, flush=True)


def differences(before: Path, after: Path) -> Iterator[tuple[str, float]]:
    """Yield each stored array's largest change, relative to its largest value."""
    old, new = (sojourn.open_results(path).notes for path in (before, after))
    yield from ((f"the note '{note}'", np.inf) for note in set(old) ^ set(new))
    old_groups, new_groups = (xr.open_groups(path, engine="h5netcdf") for path in (before, after))
    for group, data in old_groups.items():
        for name, variable in data.variables.items():
            changed = new_groups.get(group, xr.Dataset()).variables.get(name)
            if changed is None or changed.shape != variable.shape:
                gap = np.inf
            elif variable.dtype.kind != "f":
                gap = 0.0 if variable.equals(changed) else np.inf
            else:
                first, second = (np.nan_to_num(v.values, nan=-1.0) for v in (variable, changed))
                gap = np.abs(first - second).max(initial=0) / np.abs(first).max(initial=1e-3)
            yield f"{group}/{name}", gap


def compare(before: Path, after: Path) -> bool:
    largest = 0.0
    for path in sorted(before.glob("*.nc")):
        gaps = dict(differences(path, after / path.name))
        largest = max(largest, *gaps.values())
        print(f"{path.stem}: {len(gaps)} arrays, at most {max(gaps.values()):.1g} apart")
        for name, gap in gaps.items():
            if gap > ROUNDING:
                print(f"    {name}: {gap:.1g}")
    return largest <= ROUNDING


if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.ModelWarning)
    command, first, *rest = sys.argv[1], *map(Path, sys.argv[2:])
    if command == "record":
        record(first, rest)
    else:
        sys.exit(not compare(first, rest[0]))
