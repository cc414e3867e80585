"""report.html: one offline file without scripts."""

from __future__ import annotations

from functools import partial
from html import escape
from itertools import groupby
from pathlib import Path

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.decisions import shown_decisions
from nnclay.display import percent, printable
from nnclay.errors import counted
from nnclay.files import write_text
from nnclay.models.description import site_records
from nnclay.report import markup
from nnclay.report.captions import captions
from nnclay.report.cells import (
    Records,
    as_typed,
    effect_records,
    pattern_records,
    ranking_records,
    statistics_records,
    worth_records,
)
from nnclay.report.figures import report_figures
from nnclay.report.findings import Findings
from nnclay.report.fonts import find_missing_glyphs
from nnclay.report.style import drawn, save_drawing
from nnclay.report.sweep_views import VIEWS
from nnclay.report.thesis_tables import beside_the_thesis
from nnclay.report.verdict import SYNTHETIC_WARNING, statements
from nnclay.sitework.comparison import NETWORK
from nnclay.studies.sensitivity import summary_statistics
from nnclay.studies.workers import Workers

_WORST_ROWS = 10
_LEADERS = 12
_WIDE_INCHES = 7
_WORTH = "What each input is worth"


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
        name = comparison.target.label
        records = [
            {"file row": int(table.row_numbers[row])}
            | {f"{column.meaning.header} ": column.cells[row] for column in shown}
            | {f"measured {name}": comparison.measured[row], "predicted": contender.predicted[row]}
            | ({"in domain": "yes" if known[row] else "no"} if row in known else {})
            for row in np.argsort(-errors[: len(table)])[:_WORST_ROWS].tolist()
            if errors[row] >= 0
        ]
        parts.append(markup.table(records))
    return "".join(parts)


def _saved_figures(findings: Findings, folder: Path, workers: Workers) -> dict[str, str]:
    """Saves each figure as PNG and PDF, and returns its HTML by kind."""
    texts, figures, drawings = captions(findings), report_figures(findings), {}
    for name, figure in figures.items():
        find_missing_glyphs(figure)  # here, since a worker's warning reaches nobody
        drawings[name] = workers.submit(partial(drawn, figure, ("png", "pdf")))
    pieces = dict.fromkeys(texts, "")
    for name, drawing in drawings.items():
        kind, (png, pdf) = name.partition("-")[0], drawing.result()
        save_drawing(png, folder / f"{name}.png")
        save_drawing(pdf, folder / f"{name}.pdf")
        pieces[kind] += markup.figure(png, texts[kind], figures[name].get_figwidth() < _WIDE_INCHES)
    return pieces


def _rankings(findings: Findings) -> str:
    rated = findings.selection.data.is_about_soil
    return "".join(
        markup.table(ranking_records(comparison, rated)[:_LEADERS])
        + markup.folded("The other models", markup.table(ranking_records(comparison, rated)[_LEADERS:]))
        + markup.folded("More statistics", markup.table(statistics_records(comparison)))
        + markup.folded(
            f"Skipped: {counted(len(comparison.skipped), 'model')}",
            markup.paragraphs(comparison.skipped_lines()),
        )
        for comparison in findings.comparisons
    )


def _test_set(findings: Findings, figure: str) -> str:
    if findings.test is None:
        return ""
    records = [
        {
            "target": name,
            "rows": scores["rows"],
            "RMSE": scores["rmse"],
            "MAE": scores["mae"],
            "R²": scores["r2"],
        }
        | {
            "bias": scores["bias"],
            "in the interval": percent(scores["coverage"]),
            "in domain": percent(scores["in_domain"]),
        }
        for name, scores in findings.test.scores.items()
    ]
    rest = "Everything below comes from the training rows, without the test set."
    return markup.table(records) + markup.side_by_side(figure) + markup.paragraphs([rest])


def _sweep(findings: Findings, metrics: Json) -> str:
    sweep = findings.sweep
    if sweep is None:
        return ""

    def table(records: Records) -> str:
        return markup.table(as_typed(records, findings.spellings))

    view, stored = VIEWS[sweep.kind], metrics["sweep"]
    title, key = view.folded
    longer = markup.folded(title, table(stored.get(key, [])))
    return table(view.table(stored)) + markup.paragraphs([view.rule(stored)]) + longer


def _training(findings: Findings, curves: str) -> str:
    fit = findings.fit
    if fit is None:
        return ""
    shares = [
        {"target": target, "kind": kind, "share": percent(share)}
        for target, by_kind in fit.shares.items()
        for kind, share in by_kind.items()
    ]
    words = [findings.spellings.get(word, word) for word in fit.surrogate.card.summary.split(" ")]
    return (
        markup.paragraphs([" ".join(words)])
        + markup.folded("Shares of the kinds of network", markup.table(shares))
        + markup.folded("Training curves", curves)
    )


def _worth_of_inputs(findings: Findings, figures: dict[str, str]) -> str:
    drawn = markup.side_by_side(
        *(figures[kind] for kind in ("exclusion", "permutation", "sobol", "spearman"))
    )
    if not findings.has_exclusion_study:
        studied = f"The rises in error are those of {findings.effects_model}."
        return markup.paragraphs([studied] if figures["permutation"] else []) + drawn
    brief, whole = (markup.table(effect_records(findings.effects, brief)) for brief in (True, False))
    return (
        brief + markup.paragraphs([findings.about_the_effects]) + drawn + markup.folded("All figures", whole)
    )


def _sections(findings: Findings, metrics: Json, config_text: str, figures: dict[str, str]) -> dict[str, str]:
    selection, provenance = findings.selection, findings.provenance
    versions = ", ".join(f"{name} {number}" for name, number in provenance["versions"].items() if number)
    statistics = summary_statistics(selection.data) if len(selection.data) > 1 else []
    return {
        "The test set": _test_set(findings, figures["test"]),
        "The sweep": figures["neurons"] + _sweep(findings, metrics),
        "Predicted against measured": markup.side_by_side(figures["predicted"], figures["profile"])
        + markup.folded("Residuals", figures["residuals"]),
        "Against other models": figures["ranking"] + _rankings(findings),
        "Where the intervals hold": figures["coverage"],
        "Error by site": markup.table(site_records(findings.by_site)),
        "Error by pattern of gaps": markup.table(pattern_records(findings.by_pattern)),
        "Which test is worth ordering?": markup.table(worth_records(findings.worth_of_tests)),
        "The data": markup.paragraphs([provenance["credit"], *selection.notices])
        + markup.paragraphs(selection.warnings, "warning")
        + markup.side_by_side(figures["plasticity"])
        + markup.folded("Summary statistics", markup.table(statistics)),
        "What was decided about the table": markup.table(shown_decisions(metrics["decisions"])),
        _WORTH: _worth_of_inputs(findings, figures),
        "Beside the thesis": "".join(
            markup.paragraphs([title]) + markup.table(records)
            for title, records in beside_the_thesis(metrics).items()
        ),
        "Would more data help?": markup.side_by_side(figures["learning_curve"]),
        "Response curves": figures["response"],
        "The worst rows": _worst_rows(findings),
        "The model": _training(findings, figures["training"]),
        "How to reproduce it": markup.paragraphs(
            [
                "With the config.toml beside this page, run: nnclay run config.toml --out again",
                f"Seed {provenance['seed']}. Data hash (SHA-256 of the rows used): "
                f"{provenance['data_sha256']}.",
                f"Versions: {versions}.",
            ]
        )
        + markup.folded("The config", markup.paragraphs([config_text])),
    }


def _opening(findings: Findings) -> str:
    """The opening of the page: for each target, a table of the main findings and then the rest of
    the verdict.
    """
    parts, several = [], len(findings.comparisons) > 1
    for target, group in groupby(statements(findings), key=lambda statement: statement.target):
        of_target = list(group)
        labelled_ones = [statement for statement in of_target if statement.label]
        if labelled_ones:
            parts.append(markup.lead_table(target if several else "", labelled_ones))
        others = markup.paragraphs(statement.text for statement in of_target if not statement.label)
        parts.append(f'<div class="verdict">{others}</div>')
    return "".join(parts)


def write_report(findings: Findings, metrics: Json, config_text: str, folder: Path, workers: Workers) -> None:
    """Write report.html, and its figures under figures/."""
    sections = _sections(
        findings, metrics, config_text, _saved_figures(findings, folder / "figures", workers)
    )
    title = escape(
        printable(f"{', '.join(findings.selection.data.target_names)} from {findings.provenance['table']}")
    )
    opening = _opening(findings)
    if findings.has_exclusion_study and findings.sweep is None:  # that study is what was asked for
        sections = {_WORTH: sections[_WORTH], "The verdict": opening} | sections
        opening = markup.paragraphs([SYNTHETIC_WARNING] * findings.synthetic, "warning")
    body = "\n".join(f"<h2>{heading}</h2>{content}" for heading, content in sections.items() if content)
    write_text(
        folder / "report.html",
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>nnclay: {title}</title><style>{markup.STYLE}</style></head>\n<body><h1>{title}</h1>"
        f"{printable(opening)}\n{printable(body)}</body></html>\n",
    )
