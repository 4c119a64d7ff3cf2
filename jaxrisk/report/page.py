"""The pieces of a self-contained HTML page. Each takes plain text, escapes it and returns HTML."""

import html
from collections.abc import Iterable

from jaxrisk.report.tables import Table, printable

_STYLE = """
:root { color-scheme: light dark; --model: #2a6fbb; --data: #d9730d; --rule: #8884 }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid var(--rule) }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap }
td { border-top: 1px solid var(--rule) }
th:first-child, td:first-child, caption { text-align: left }
caption, dt { font-weight: 600 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1rem } dd { margin: 0 }
.warning { border-left: 4px solid #c22; background: #c221; padding: .5rem 1rem }
svg { width: 100%; max-width: 760px; font-size: 12px; fill: currentColor }
.grid { stroke: var(--rule) } .data { fill: var(--data) } .bar { fill: var(--model) }
.var, .es { fill: none; stroke: var(--model); stroke-width: 1.5 } .es { stroke-dasharray: 5 4 }
.band { fill: var(--model); opacity: .3 }
"""


def document(title: str, parts: Iterable[str]) -> str:
    """The whole page, from pieces that are HTML already."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>{safe(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{safe(title)}</h1>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def safe(text: str) -> str:
    return html.escape(printable(text))


def table(content: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{safe(cell)}</{tag}>" for cell in cells) + "</tr>"

    caption = f"<caption>{safe(content.title)}</caption>" * bool(content.title)
    body = "\n".join(row(cells, "td") for cells in content.rows)
    return f'<div class="table"><table>{caption}{row(content.header, "th")}{body}</table></div>'


def answer(text: str) -> str:
    """The sentence that a reader should see first."""
    return f'<p class="answer">{safe(text)}</p>'


def heading(text: str) -> str:
    return f"<h2>{safe(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{safe(text)}</p>"


def warning(text: str) -> str:
    return f'<p class="warning">{safe(text)}</p>'


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    return "<dl>" + "".join(f"<dt>{safe(k)}</dt><dd>{safe(v)}</dd>" for k, v in pairs) + "</dl>"


def notes(texts: Iterable[str]) -> str:
    """A section of notes, or nothing if there is none."""
    items = "".join(f"<li>{safe(text)}</li>" for text in texts)
    return f"{heading('Notes')}<ul>{items}</ul>" if items else ""
