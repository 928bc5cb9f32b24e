"""Titled tables as text and as HTML. Whatever users wrote stays text."""

from html import escape
from textwrap import fill
from typing import Any

import numpy as np

_WIDTH = 100
_MAX_ROWS = 200
# Notebooks read mathematics between dollar signs, except inside these classes.
_FRAME = '<div class="mrk-report tex2jax_ignore mathjax_ignore">{}</div>'
_STYLE = """<style>
.mrk-report table {border-collapse: collapse; margin-bottom: 1em}
.mrk-report th, .mrk-report td {padding: 0.15em 0.7em; text-align: right; border: none}
.mrk-report tbody th {text-align: left; vertical-align: top; font-weight: normal}
.mrk-report thead {border-bottom: 1px solid}
.mrk-report h4 {margin: 0.8em 0 0.2em}
</style>"""


def as_text(title: str, sections: dict[str, Any], findings: list[str]) -> str:
    parts = [fill(title, _WIDTH)]
    for heading, table in sections.items():
        text = _formatted(table).to_string(index=_has_labels(table), max_rows=_MAX_ROWS)
        lines = text.splitlines()
        parts.append("\n".join([heading, *(line.rstrip() for line in lines)]))
    if findings:
        items = (
            fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ") for text in findings
        )
        parts.append("\n".join(["Findings", *items]))
    return "\n\n".join(parts)


def as_html(title: str, sections: dict[str, Any], findings: list[str]) -> str:
    parts = [_STYLE, f"<p>{escape(title)}</p>"]
    if findings:
        parts += [
            "<h4>Findings</h4><ul>",
            *(f"<li>{escape(text)}</li>" for text in findings),
            "</ul>",
        ]
    for heading, table in sections.items():
        html = _formatted(table).to_html(index=_has_labels(table), max_rows=_MAX_ROWS, border=0)
        parts += [f"<h4>{escape(heading)}</h4>", html]
    return _FRAME.format("\n".join(parts))


def _has_labels(table: Any) -> bool:
    return table.index.names != [None]


def _formatted(table: Any) -> Any:
    return table.apply(lambda column: column.map(_p_value if column.name == "p_value" else _number))


def _number(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return str(value)
    if np.isnan(value):
        return "-"
    return f"{value:.1f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}"


def _p_value(value: float) -> str:
    return "-" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
