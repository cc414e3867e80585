import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
import typer
from support import ROOT, on_a_terminal, tool

from nnclay.cli.main import app
from nnclay.runs.config import parse_config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def check_without_running(words):
    if words[0] == "nnclay":
        command = typer.main.get_command(app).commands[words[1]]
        known = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in words if word.startswith("-")} <= known
    for word in words:
        assert (
            not word.startswith(("scripts/", "examples/")) or word.endswith(".onnx") or (ROOT / word).exists()
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_commands_and_code_run(page, cli, tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    namespace = {}
    for language, text in blocks(page):
        assert language in ("bash", "shell", "python", "toml", "text", "console", "c")
        if language == "python":
            exec(text, namespace)
        elif language == "c":
            (tmp_path / "main.c").write_text(text)
            subprocess.run([tool("gcc"), "-Wall", "-Werror", "main.c", "-o", "main", "-lm"], check=True)
            subprocess.run([tmp_path / "main"], check=True)
        elif language == "toml":
            parse_config(tomllib.loads(text))
        for words in (
            (shlex.split(line, comments=True) for line in text.splitlines())
            if language in ("bash", "shell")
            else ()
        ):
            if language == "shell":
                check_without_running(words)
            else:
                outcome = cli(*words[1:])
                assert words[0] == "nnclay" and outcome.code == 0, outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_shown_output_is_the_products(page, cli, monkeypatch):
    for text in (text for language, text in blocks(page) if language == "console"):
        command, _, shown = text.partition("\n")
        assert on_a_terminal(cli, monkeypatch, 80, *shlex.split(command)[2:]) == shown


@pytest.mark.parametrize("name", ["equations", "api", "networks"])
def test_the_generated_pages_are_current(name, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts" / f"build_{name}_page.py", "--out", tmp_path], check=True
    )
    written, committed = (folder / f"{name}.md" for folder in (tmp_path, ROOT / "docs"))
    assert written.read_text(encoding="utf-8") == committed.read_text(encoding="utf-8")
