"""report.html: one offline file without scripts. Every text passes through `escape`."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape
from pathlib import Path

import numpy as np

from nnclay.files import write_text
from nnclay.published.description import site_records
from nnclay.report.cells import Records, effect_records, pattern_records, ranking_records, worth_records
from nnclay.report.figures import report_figures
from nnclay.report.findings import Findings
from nnclay.report.style import save_figure
from nnclay.report.verdict import verdict
from nnclay.sitework.comparison import NETWORK
from nnclay.soil.quantities import labelled
from nnclay.studies.sensitivity import summary_statistics
from nnclay.tables.display import text_rows

_WORST_ROWS = 10
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1200px;
  margin: 2rem auto; padding: 0 1rem; }
h1, p, li, pre { overflow-wrap: anywhere; }
h2 { margin-top: 2.4rem; border-bottom: 1px solid #dde2e8; }
.verdict { background: #eef5fb; border-left: 5px solid #0072b2; padding: .2rem 1.2rem; }
.verdict p:first-child { font-size: 1.2rem; font-weight: 600; }
.warning { color: #9a3b00; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .85rem; margin: .8rem 0; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #e4e8ec; text-align: left; vertical-align: top; }
td { white-space: nowrap; }
td.long { white-space: normal; min-width: 13rem; }
figure { margin: 1rem 0; }
img { max-width: 100%; height: auto; }
figcaption { color: #56606c; font-size: .9rem; }
pre { background: #f5f6f8; padding: .8rem; white-space: pre-wrap; font-size: .85rem; }
"""
_CAPTIONS = {
    "plasticity": "The soils on Casagrande's plasticity chart.",
    "predicted": "Predicted against measured. A trained model is shown only on rows it never saw.",
    "residuals": "Errors (predicted − measured) on those rows.",
    "ranking": "Error of the leading models. Orange ones were trained here; "
    "pale ones are not a fair match (see the note).",
    "neurons": "Error against neuron count, for each pair of transfer functions.",
    "training": "Training curves. For an ensemble, one network of each Bayesian-regularised kind.",
    "exclusion": "Exclusion: the rise in test error when the model is trained "
    "again without an input (± one deviation).",
    "spearman": "Spearman's rank correlation of each input with the target.",
    "permutation": "Permutation: the rise in test error when an input is shuffled (± one deviation).",
    "response": "Response to each input, with the others held at a typical soil. The band is the interval; "
    "dotted parts are out of domain.",
}


def _paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(text)}</p>' for text in texts if text)


def _table(records: Records) -> str:
    if not records:
        return ""
    header, *rows = text_rows(records)
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    cells = (["<td class=long>" * (len(cell) > 30) or "<td>" for cell in row] for row in rows)
    body = "".join(
        "<tr>" + "".join(f"{tag}{escape(cell)}</td>" for tag, cell in zip(tags, row, strict=True)) + "</tr>"
        for tags, row in zip(cells, rows, strict=True)
    )
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def _worst_rows(findings: Findings) -> str:
    held_out, selection = findings.held_out, findings.selection
    table, parts = selection.table, []
    for comparison in findings.comparisons:
        contender = comparison.named(NETWORK) or comparison.ranking[0]
        errors = np.nan_to_num(np.abs(contender.predicted - comparison.measured), nan=-1.0)
        known = (
            {}
            if held_out is None
            else dict(zip(selection.rows[held_out.rows].tolist(), held_out.in_domain.tolist(), strict=True))
        )
        labels = [c for c in table.columns.values() if not c.meaning.numeric and c.in_file][:3]
        shown = labels + [
            table.columns[v.name] for v in selection.data.inputs[:10] if v.name in table.columns
        ]
        name = labelled(comparison.target.name, comparison.target.unit)
        records = [
            {"file row": int(table.row_numbers[row])}
            | {f"{column.meaning.header} ": column.cells[row] for column in shown}
            | {f"measured {name}": comparison.measured[row], "predicted": contender.predicted[row]}
            | ({"in domain": "yes" if known[row] else "no"} if row in known else {})
            for row in np.argsort(-errors)[:_WORST_ROWS].tolist()
            if errors[row] >= 0
        ]
        parts.append(_table(records))
    return "".join(parts)


def _saved_figures(findings: Findings, folder: Path) -> dict[str, str]:
    """Saves each figure as PNG and PDF, and returns its HTML by kind."""
    pieces = dict.fromkeys(_CAPTIONS, "")
    for name, figure in report_figures(findings).items():
        kind = name.partition("-")[0]
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{name}.{suffix}")
        content, caption = (
            base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
            escape(_CAPTIONS[kind]),
        )
        width = f"{figure.get_figwidth() * 96:.0f}"
        image = f'<img width="{width}" alt="{caption}" src="data:image/png;base64,{content}">'
        pieces[kind] += f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
    return pieces


def _sections(findings: Findings, config_text: str, figures: dict[str, str]) -> dict[str, str]:
    selection, sweep, fit, provenance = findings.selection, findings.sweep, findings.fit, findings.provenance
    rankings = "".join(
        _table([{"model": row["model"], "note": row["note"], **row} for row in ranking_records(c)])
        + _paragraphs(c.skipped_lines())
        for c in findings.comparisons
    )
    shares = (
        [
            {"share in": target, **{kind: f"{share * 100:.0f} %" for kind, share in own.items()}}
            for target, own in fit.shares.items()
        ]
        if fit
        else []
    )
    versions = ", ".join(f"{name} {number}" for name, number in provenance["versions"].items() if number)
    studied = [f"The rises in error are those of {findings.effects_model}."] * bool(
        figures["exclusion"] + figures["permutation"]
    )
    return {
        "The data": _paragraphs([provenance["credit"], *selection.notices])
        + _paragraphs(selection.warnings, "warning")
        + _table(summary_statistics(selection.data) if len(selection.data) > 1 else [])
        + figures["plasticity"],
        "Predicted against measured": figures["predicted"] + figures["residuals"],
        "Error by site": _table(site_records(findings.by_site)),
        "Error by pattern of gaps": _table(pattern_records(findings.by_pattern)),
        "Which test is worth ordering?": _table(worth_records(findings.worth_of_tests)),
        "Against other models": figures["ranking"] + rankings,
        "The sweep": figures["neurons"] + _table(sweep.leaders() if sweep else []),
        "Training": _paragraphs([fit.surrogate.card.summary] if fit else [])
        + _table(shares)
        + figures["training"],
        "What each input is worth": _paragraphs(studied)
        + "".join(figures[kind] for kind in ("exclusion", "spearman", "permutation"))
        + _table(effect_records(findings.effects) if figures["exclusion"] else []),
        "Response curves": figures["response"],
        "The worst rows": _worst_rows(findings),
        "How to reproduce it": _paragraphs(
            [
                f"Seed {provenance['seed']}. Data hash (SHA-256 of the rows used): "
                f"{provenance['data_sha256']}.",
                f"Versions: {versions}.",
                "With the config.toml beside this page, run: nnclay run config.toml --out again",
            ]
        )
        + f"<pre>{escape(config_text)}</pre>",
    }


def write_report(findings: Findings, config_text: str, folder: Path) -> None:
    """Write report.html, and its figures under figures/."""
    sections = _sections(findings, config_text, _saved_figures(findings, folder / "figures"))
    title = escape(f"{', '.join(findings.selection.data.target_names)} from {findings.provenance['table']}")
    body = "\n".join(f"<h2>{heading}</h2>{content}" for heading, content in sections.items() if content)
    write_text(
        folder / "report.html",
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>nnclay: {title}</title><style>{_STYLE}</style></head>\n<body><h1>{title}</h1>"
        f'<div class="verdict">{_paragraphs(verdict(findings))}</div>\n{body}</body></html>\n',
    )
