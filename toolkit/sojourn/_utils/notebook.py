"""How objects show themselves in a notebook. Users' text stays text."""

from collections.abc import Iterable
from html import escape

import pandas as pd

from sojourn.errors import Note


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def shown(title: str, *parts: str | pd.DataFrame, notes: Iterable[Note] = ()) -> str:
    """Render a title, then lines and tables, then any warnings among the notes, as HTML."""
    blocks = [f"<p><strong>{escape(title)}</strong></p>"]
    for part in (*parts, *(f"Warning: {note}" for note in notes if note.warning)):
        if isinstance(part, pd.DataFrame):
            style = {"na_rep": "", "float_format": _number, "max_rows": 60, "border": 0}
            blocks.append(part.to_html(index=False, **style))
        elif part:
            blocks.append(f"<p>{escape(part)}</p>")
    # Without these classes, the text between two dollar signs would be set as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
