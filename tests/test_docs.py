import difflib
import re
import shlex
import shutil
import subprocess
import sys

import nbformat
import pytest
import typer
from manual import LANGUAGES, PAGES, blocks, console_text, run_page
from nbclient import NotebookClient
from support import ROOT, tool

from nnclay.cli.main import app

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def agrees(shown, real):
    """Training rounds differently on other processors, so a tenth of the words and figures may differ."""
    texts = [re.findall(rf"{NUMBER}|[^\W\d]+", text) for text in (shown, real)]
    masked = [[re.sub(NUMBER, "#", word) for word in words] for words in texts]
    matcher = difflib.SequenceMatcher(None, *masked, autojunk=False)
    pairs = [
        (float(texts[0][first + step]), float(texts[1][second + step]))
        for first, second, size in matcher.get_matching_blocks()
        for step in range(size)
        if masked[0][first + step] == "#"
    ]
    close = sum(then == pytest.approx(now, rel=0.15, abs=1e-4) for then, now in pairs)
    none_is_far = all(then == pytest.approx(now, rel=0.5, abs=0.1) for then, now in pairs)
    return matcher.ratio() >= 0.9 and close >= 0.9 * len(pairs) and none_is_far


def test_outdated_output_is_noticed():
    assert agrees("RMSE 1.83 on 140 rows", "RMSE  1.85 on 140 rows")
    assert not agrees("RMSE 1.83 on 140 rows", "RMSE 2.83 on 140 rows")
    assert not agrees("RMSE 1.83 on 140 rows", "MAE 1.83 on 140 rows")
    assert not agrees("0.874 against 1.94", "1.94 against 0.874")
    assert not agrees("[[0.49 0.49 0.5]]", "[[0.37 0.47 0.61]]")
    assert not agrees("1 " * 20 + "0.874", "1 " * 20 + "8.74")


def test_no_two_examples_write_to_one_folder():
    folders = [
        folder
        for page in PAGES
        for block in blocks(page)
        if block.language != "toml"
        for folder in re.findall(r'out[ =]"?(runs/[\w-]+)', block.text)
    ]
    assert len(folders) == len(set(folders)) > 10


@each_page
@pytest.mark.slow
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, compiler in (("c", "gcc"), ("fortran", "gfortran")):
        if any(block.language == language for block in blocks(page)):
            tool(compiler)
    for block, real in run_page(page):
        assert agrees(block.text, real), f"Run scripts/manual.py. This is printed now:\n{real}"


@each_page
def test_predictions_of_built_in_models_are_shown_exactly(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    for block in blocks(page):
        assert block.language in LANGUAGES
        if re.match(r"\$ nnclay (predict [\w-]+ |settle data/\S+\n)", block.text):
            assert console_text(block) == block.text


@each_page
def test_commands_that_are_not_run_name_real_options_and_files(page):
    lines = [line for block in blocks(page) if block.language == "shell" for line in block.text.splitlines()]
    for words in (shlex.split(line, comments=True) for line in lines):
        if words[0] == "nnclay":
            command = typer.main.get_command(app).commands[words[1]]
            known = {option for parameter in command.params for option in parameter.opts}
            assert {word for word in words if word.startswith("-")} <= known
        for word in words:
            if word.startswith(("scripts/", "examples/")) and not word.endswith(".onnx"):
                assert (ROOT / word).exists()


@pytest.mark.parametrize("page", [*PAGES, ROOT / ".github" / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("name", ["equations", "api", "networks"])
def test_the_generated_pages_are_current(name, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts" / f"build_{name}_page.py", "--out", tmp_path], check=True
    )
    written, committed = (folder / f"{name}.md" for folder in (tmp_path, ROOT / "docs"))
    assert written.read_text(encoding="utf-8") == committed.read_text(encoding="utf-8")


def printed_by(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    return " ".join(output.get("text") or output.data["text/plain"] for output in outputs)


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_stores(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "examples").mkdir()
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    stored = printed_by(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path / "examples"}}).execute()
    assert agrees(stored, printed_by(notebook))
