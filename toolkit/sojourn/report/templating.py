"""The pages' templates. Users' text is escaped wherever it appears."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from sojourn.errors import count


def environment() -> Environment:
    jinja = Environment(
        loader=PackageLoader("sojourn.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters["counted"] = count
    return jinja


def render_page(name: str, /, **values: object) -> str:
    return environment().get_template(f"{name}.html.jinja").render(values)
