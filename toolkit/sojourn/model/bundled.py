"""The worked models that come with the package."""

from os import PathLike
from pathlib import Path

from sojourn.errors import InputError, listing


def bundled() -> dict[str, Path]:
    package = Path(__file__).resolve().parent.parent
    # A wheel carries the models inside the package; a checkout keeps them at its top.
    folder = (
        package / "models" if (package / "models").is_dir() else package.parent.parent / "models"
    )
    return {path.parent.name: path for path in sorted(folder.glob("*/model.yaml"))}


def find_model(source: str | PathLike[str]) -> Path:
    """A file of that name, else a bundled model, else the model.yaml in a folder of that name."""
    path = Path(source)
    if path.is_file():
        return path
    if str(source) in bundled():
        return bundled()[str(source)]
    if (path / "model.yaml").is_file():
        return path / "model.yaml"
    raise InputError(
        f"{source}: there is no such model file. Check the path, or name a bundled model: "
        f"{listing(bundled())}."
    )
