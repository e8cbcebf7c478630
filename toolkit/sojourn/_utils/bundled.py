"""The worked models, networks and studies that come with the package."""

from os import PathLike
from pathlib import Path

from sojourn.errors import InputError, listing


def bundled(kind: str = "model") -> dict[str, Path]:
    """Return the bundled files of one `kind`, which is model, network or study, by name."""
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the models inside the package; a checkout keeps them at its top.
    root = package if (package / "models").is_dir() else package.parent.parent
    return {path.parent.name: path for path in sorted(root.glob(f"models/*/{kind}.yaml"))}


def find(source: str | PathLike[str], kind: str) -> Path:
    """Find a file of that name, else a bundled one, else the KIND.yaml in a folder of that name."""
    path = Path(source)
    if path.is_file():
        return path
    if str(source) in bundled(kind):
        return bundled(kind)[str(source)]
    if (path / f"{kind}.yaml").is_file():
        return path / f"{kind}.yaml"
    raise InputError(
        f"{source}: there is no such {kind} file. Check the path, or name a bundled {kind}: "
        f"{listing(bundled(kind))}."
    )
