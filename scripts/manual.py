"""Run the examples in the README and the manual, and write what they print into those pages.

The tests run the same examples, and compare. A fenced block is treated by its language:

- `python`, `c` and `fortran` are run, and a `text` block directly after one holds what it prints.
- `console` is one command after `$ `, followed by its output. A last line of `...` stands for the rest.
- `bash` is commands that are run, and whose output is not shown.
- `toml` must be a valid config.
- `shell` needs a server, the reader's own file or a long time, so it is not run.
"""

from __future__ import annotations

import argparse
import io
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from nnclay.cli.main import main as nnclay
from nnclay.runs.config import parse_config

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LANGUAGES = ("python", "c", "fortran", "text", "console", "bash", "toml", "shell")
_FENCED = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_THE_REST = "...\n"
_COLUMNS = 110


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    start: int  # where the text begins in its page
    follows_a_block: bool  # with no prose between them


class _Terminal(io.StringIO):
    def isatty(self) -> bool:
        return True


def blocks(page: Path) -> list[Block]:
    text = page.read_text(encoding="utf-8")
    return [
        Block(match[1], match[2], match.start(2), text[: match.start()].rstrip().endswith("```"))
        for match in _FENCED.finditer(text)
    ]


def _run_command(line: str) -> str:
    """Run one nnclay command, and return what it prints on a terminal."""
    program, *arguments = shlex.split(line, comments=True)
    with redirect_stdout(_Terminal()) as terminal, patch.dict(os.environ, COLUMNS=str(_COLUMNS)):
        try:
            nnclay(arguments)
        except SystemExit as stop:
            if stop.code or program != "nnclay":
                raise RuntimeError(f"This failed: {line}") from stop
    return terminal.getvalue()


def console_text(block: Block) -> str:
    """A `console` block with the command's real output, cut to the same length if the block is cut."""
    command, *shown = block.text.splitlines(keepends=True)
    printed = _run_command(command.removeprefix("$ ")).splitlines(keepends=True)
    if shown[-1:] == [_THE_REST]:
        printed = [*printed[: len(shown) - 1], _THE_REST]
    return "".join([command, *printed])


def _run_compiled(block: Block) -> str:
    """Compile and run a program. A C block without a `main` is a wrapper, for the next Fortran block."""
    if block.language == "fortran":
        Path("main.f90").write_text(block.text)
        subprocess.run(["gfortran", "-Wall", "-Werror", "main.f90", "wrapper.o", "-o", "main"], check=True)
    elif "int main" in block.text:
        Path("main.c").write_text(block.text)
        subprocess.run(["gcc", "-Wall", "-Werror", "main.c", "-o", "main", "-lm"], check=True)
    else:
        Path("wrapper.c").write_text(block.text)
        return subprocess.check_output(["gcc", "-Wall", "-Werror", "-c", "wrapper.c"], text=True)
    return subprocess.check_output(["./main"], text=True)


def run_page(page: Path) -> Iterator[tuple[Block, str]]:
    """Run a page's examples in the current folder. Yields each block of output, and what it should hold."""
    shutil.copytree(ROOT / "data", "data")
    namespace: dict[str, Any] = {}
    printed = None
    for block in blocks(page):
        just_printed, printed = printed, None
        if block.language == "python":
            with redirect_stdout(io.StringIO()) as stream:
                exec(block.text, namespace)
            printed = stream.getvalue()
        elif block.language in ("c", "fortran"):
            printed = _run_compiled(block)
        elif block.language == "text" and block.follows_a_block and just_printed is not None:
            yield block, "".join(f"{line.rstrip()}\n" for line in just_printed.splitlines())
        elif block.language == "console":
            yield block, console_text(block)
        elif block.language == "bash":
            for line in block.text.splitlines():
                _run_command(line)
        elif block.language == "toml":
            parse_config(tomllib.loads(block.text))


def refresh(page: Path) -> None:
    """Rewrite the page's outputs, and those of the manual's figures that its examples draw."""
    text = page.read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        for block, real in reversed(list(run_page(page))):
            text = text[: block.start] + real + text[block.start + len(block.text) :]
        for figure in Path().glob("*.png"):
            if (ROOT / "docs" / figure).exists():
                shutil.copyfile(figure, ROOT / "docs" / figure)
    page.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    for page in parser.parse_args().pages:
        refresh(page.resolve())


if __name__ == "__main__":
    main()
