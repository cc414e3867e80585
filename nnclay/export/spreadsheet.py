"""A model as a workbook of live formulas, without macros: type a soil, read the prediction."""

from __future__ import annotations

import math
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.worksheet.datavalidation import DataValidation

from nnclay.arithmetic.card import GAP_CODE, ModelCard, Variable
from nnclay.arithmetic.example import example_row
from nnclay.arithmetic.ops import HUGE
from nnclay.arithmetic.serialisation import serialise
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.export.exportable import Exportable, card_lines
from nnclay.export.formula_ops import Cells, FormulaOps
from nnclay.files import StrPath, atomic_path
from nnclay.tables.writing.writer import save_workbook, text_cell

_FIRST_INPUT_ROW = 5
_BOLD = Font("Calibri", 11, bold=True)


def _write_texts(sheet: Any, row: int, texts: list[str], font: Font | None = None, start: int = 1) -> None:
    for column, text in enumerate(texts, start):
        cell = sheet.cell(row, column, text_cell(sheet, text).value)
        cell.data_type = "s"
        cell.font = font or Font("Calibri", 11)


def _input_cell(
    sheet: Any, lists: Any, ops: FormulaOps, row: int, variable: Variable, example: float
) -> Cells:
    """One row of the form. An empty or unreadable cell never counts as zero."""
    hint = "; optional: leave it empty if it was not measured" if variable.optional else ""
    _write_texts(sheet, row, [variable.name, "", variable.unit, variable.known_range + hint])
    typed = f"Predict!$B${row}"
    if variable.categories:
        line = lists.max_row + 1
        _write_texts(lists, line, [variable.name, *variable.categories])
        choices = Cells(line, len(variable.categories))
        _write_texts(sheet, row, [variable.categories[int(example)]], start=2)
        validation = DataValidation(type="list", formula1=f"Categories!{choices.span}", showErrorMessage=True)
        validation.add(f"B{row}")
        sheet.add_data_validation(validation)
        # MATCH would treat * and ? in a category's name as wildcards.
        same = f'EXACT(Categories!{choices.span},{typed}&"")'
        formula = f"IF(SUMPRODUCT(1*{same})=1,SUMPRODUCT({same}*COLUMN(Categories!{choices.span}))-2,NA())"
    else:
        sheet.cell(row, 2, None if math.isnan(example) else example)
        formula = f"IF(ISNUMBER({typed}),{typed},NA())"
    if variable.optional:  # an empty cell is a gap, and text is an impossible value
        gap = GAP_CODE if variable.categories else "NA()"
        formula = f'IF(TRIM({typed})="",{gap},IFERROR({formula},{-10 * HUGE:G}))'
    sheet.cell(row, 2).fill = PatternFill("solid", fgColor="FFF6CC")
    return ops.step(f"input {variable.name}", [formula])


def _write_results(sheet: Any, row: int, card: ModelCard, results: dict[str, Cells]) -> int:
    _write_texts(sheet, row, ["Result", "Value", "Unit", "Meaning"], _BOLD)
    level = f"{(card.level or 0) * 100:g} % interval"
    meanings = {"pred": "prediction", "lo": f"lower end of the {level}", "hi": f"upper end of the {level}"}
    units = {variable.name: variable.unit for variable in card.targets}
    for name, cells in results.items():
        row += 1
        reference = f"Calculation!{cells.cell()}"
        if name == "in_domain":
            _write_texts(sheet, row, [name])
            sheet.cell(row, 2, f"=IFERROR({reference}=1,FALSE)")
            warning = "WARNING: an input is missing or impossible, or the row is unlike those the model knows"
            sheet.cell(row, 4, f'=IF(B{row},"the model knows rows like this","{warning}")').font = _BOLD
        else:
            target, _, kind = name.rpartition("_")
            _write_texts(sheet, row, [name, "", units[target], meanings[kind]])
            sheet.cell(row, 2, f"={reference}").font = _BOLD
    return row


def export_spreadsheet(surrogate: Exportable, path: StrPath) -> None:
    card, book = surrogate.card, Workbook()
    sheet = book.active
    sheet.title = "Predict"
    weights, calculation, lists = (
        book.create_sheet(name) for name in ("Weights", "Calculation", "Categories")
    )
    _write_texts(lists, 1, ["Input", "Its categories"], _BOLD)
    _write_texts(sheet, 1, [f"Predicts {', '.join(card.target_names)}"], Font("Calibri", 14, bold=True))
    _write_texts(
        sheet, 2, ["Type the inputs into the yellow cells. If the results are blank, enable editing."]
    )
    _write_texts(sheet, _FIRST_INPUT_ROW - 1, ["Input", "Value", "Unit", "Known range"], _BOLD)
    if isinstance(surrogate, Surrogate):
        ops, example = FormulaOps(serialise(surrogate)[1]), example_row(surrogate)
    else:
        ops, example = FormulaOps({}), surrogate.example()
    columns = {
        variable.name: _input_cell(sheet, lists, ops, row, variable, example[variable.name])
        for row, variable in enumerate(card.inputs, _FIRST_INPUT_ROW)
    }
    last = _write_results(sheet, _FIRST_INPUT_ROW + len(columns) + 1, card, surrogate.calculate(ops, columns))
    for row, line in enumerate(card_lines(card), last + 2):
        _write_texts(sheet, row, [line])
        sheet.merge_cells(f"A{row}:D{row}")
        sheet.cell(row, 1).alignment = Alignment(wrap_text=True, vertical="top")
        sheet.row_dimensions[row].height = 15 * (1 + len(line) // 120)
    for label, values in ops.constants:
        weights.append([label, *values])
    for label, formulas in ops.steps:
        calculation.append([text_cell(calculation, label), *(f"={formula}" for formula in formulas)])
    for page in (weights, calculation):
        page.column_dimensions["A"].width = 44
    for letter, width in zip("ABCD", (24, 16, 9, 84), strict=True):
        sheet.column_dimensions[letter].width = width
    sheet.page_setup.orientation = "landscape"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    with atomic_path(path) as partial:
        save_workbook(book, partial)
