"""`--help`, in sections. Typer's own shows Python's types, and differs from one version to the next."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand, TyperGroup

# The sections of options, in the order shown. An option that names none is in the first.
OPTIONS, COLUMNS, MODEL, SEARCH = "Options", "Columns and rows", "The model", "The search"
RUNNING, READING, STAGES = "Where it runs", "Reading the table", "Oedometer tests"
GRID = "The grid (with --trials, the first four narrow the search)"
SPLIT, GUESSES = "The split", "In place of a guess (`describe --target` shows each)"
_SECTIONS = (OPTIONS, GRID, SEARCH, COLUMNS, GUESSES, SPLIT, MODEL, RUNNING, READING, STAGES)


def _section_of(item: Any) -> str:
    return item.rich_help_panel if isinstance(getattr(item, "rich_help_panel", None), str) else OPTIONS


def _placeholder(parameter: Any) -> str:
    return parameter.metavar or parameter.name.upper()


def _option_row(option: Any) -> tuple[str, str]:
    spellings = sorted([*option.opts, *option.secondary_opts], key=lambda name: name.startswith("--"))
    names, text = ", ".join(spellings), option.help or ""
    if option.is_flag:
        return names, text
    if option.required:
        text += " Required."
    elif option.default is not None:
        text += f" Default: {option.default}."
    return f"{names} {_placeholder(option)}", text


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    width = max(len(name) for rows in sections.values() for name, _ in rows)
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), text) for name, text in rows], col_max=width)


class Command(TyperCommand):
    def _arguments(self) -> list[Any]:
        return [parameter for parameter in self.params if parameter.param_type_name == "argument"]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        shown = [
            _placeholder(argument) if argument.required else f"[{_placeholder(argument)}]"
            for argument in self._arguments()
        ]
        return [*shown, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = {
            "Arguments": [(_placeholder(parameter), parameter.help) for parameter in self._arguments()]
        }
        options = [parameter for parameter in self.get_params(ctx) if parameter.param_type_name == "option"]
        for title in _SECTIONS:
            sections[title] = [_option_row(option) for option in options if _section_of(option) == title]
        _write_sections(formatter, sections)


class Commands(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary = " ".join((command.help or "").partition("\n\n")[0].split())
            sections.setdefault(_section_of(command), []).append((name, summary))
        sections[OPTIONS] = [_option_row(option) for option in self.get_params(ctx)]
        _write_sections(formatter, sections)
