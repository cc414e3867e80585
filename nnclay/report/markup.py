"""The pieces of a page. Every text passes through `escape`."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape

from nnclay.display import text_rows
from nnclay.report.cells import Records
from nnclay.report.statement import Statement

_FITS_A_PHONE, _FITS_A_PAGE = 4, 13  # columns; a table with more shows each row as a card
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1100px; margin: 2rem auto; padding:
0 1rem; }
h1 { font-size: 1.6rem; }
h1, p, pre, td, caption { overflow-wrap: anywhere; }
th { overflow-wrap: break-word; max-width: 12rem; }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #dde2e8; font-size: 1.3rem; }
p { margin: .5rem 0; }
.warning { color: #9a3b00; }
table { border-collapse: collapse; width: 100%; font-size: .9rem; margin: .8rem 0; font-variant-numeric:
tabular-nums; }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #e4e8ec; text-align: left; vertical-align: top; }
td.short { white-space: nowrap; }
caption { text-align: left; font-weight: 600; font-size: 1.2rem; }
.lead { font-size: 1.05rem; }
.lead th { width: 7rem; font-weight: 500; }
.good { background: #dff2e4; } .fair { background: #fdf3d3; } .poor { background: #fbe0da; }
details { margin: .8rem 0; } summary { cursor: pointer; color: #005a8e; }
figure { margin: 1rem 0; } img { width: 100%; height: auto; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 26rem), 1fr)); gap: 0 2rem; }
.pair figure.square:only-child { max-width: 44rem; }
figcaption { color: #56606c; font-size: .9rem; }
pre { background: #f5f6f8; padding: .8rem; white-space: pre-wrap; font-size: .85rem; }
"""
_CARDS = """
TABLE thead { display: none; }
TABLE tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #cfd6dd; padding: .3rem 0; }
TABLE td { border: 0; padding: .1rem .9rem .1rem 0; white-space: normal; }
TABLE td:first-child { font-weight: 600; width: 100%; }
TABLE td:empty { display: none; }
TABLE td::before { content: attr(data-label) " "; color: #56606c; font-weight: 400; }
"""
STYLE += (
    _CARDS.replace("TABLE", ".cards") + f"@media (max-width: 800px) {{{_CARDS.replace('TABLE', '.wide')}}}"
)


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    """A text of several lines is a small table, and keeps its layout."""
    tags = ((text, "pre" if "\n" in text else "p") for text in texts if text)
    return "".join(f'<{tag} class="{style}">{escape(text)}</{tag}>' for text, tag in tags)


def _cell(label: str, text: str) -> str:
    return f'<td data-label="{escape(label)}" class="{"short" if len(text) < 10 else ""}">{escape(text)}</td>'


def table(records: Records) -> str:
    if not records:
        return ""
    header, *rows = text_rows(records)
    style = "wide" if len(header) > _FITS_A_PHONE else ""
    if len(header) > _FITS_A_PAGE:
        style = "cards"
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(map(_cell, header, row))}</tr>" for row in rows)
    return f'<table class="{style}"><thead><tr>{head}</tr></thead>{body}</table>'


def lead_table(title: str, lines: Sequence[Statement]) -> str:
    rows = (
        f'<tr><th>{escape(line.label)}</th><td class="{line.grade}">{escape(line.text)}</td></tr>'
        for line in lines
    )
    caption = title and f"<caption>{escape(title)}</caption>"
    return f'<table class="lead">{caption}{"".join(rows)}</table>'


def folded(title: str, content: str) -> str:
    return content and f"<details><summary>{escape(title)}</summary>{content}</details>"


def side_by_side(*figures: str) -> str:
    return f'<div class="pair">{"".join(figures)}</div>' if any(figures) else ""


def figure(png: bytes, caption: str, is_square: bool) -> str:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    style = "square" if is_square else ""
    return f'<figure class="{style}">{image}<figcaption>{escape(caption)}</figcaption></figure>'
