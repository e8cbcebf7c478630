"""The pages' templates. Users' text is escaped wherever it appears."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from sojourn.errors import count


def environment() -> Environment:
    found = Environment(
        loader=PackageLoader("sojourn.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters["counted"] = count
    return found
