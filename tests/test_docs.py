"""The manual builds, its code runs, and the lessons' exercises mark themselves."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient
from typer.testing import CliRunner

import onlinepi_gym
from onlinepi_gym.cli.app import app

ROOT = Path(__file__).parent.parent
LESSONS = sorted(ROOT.glob("docs/lessons/*.ipynb"))


def blocks(text):
    return re.findall(r'^```(\w+)(?: title="(.*)")?\n((?:.*\n)*?)```', text, re.MULTILINE)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, limits):
    """A block with a title is a file. The onlinepi commands of an `sh` block are run."""
    for folder in "envs", "agents":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, title, code in blocks(page.read_text()):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^onlinepi (.*)", code, re.MULTILINE):
                result = CliRunner().invoke(app, shlex.split(line, comments=True))
                assert result.exit_code == 0, (line, result.output)
    plt.close("all")


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.stem)
def test_a_lesson_runs_and_marks_its_exercises(lesson, tmp_path, monkeypatch):
    """Each exercise is marked twice: as the student finds it, and with its solution."""
    monkeypatch.delenv("MPLBACKEND")
    solved = re.findall(
        rf"## Exercise {lesson.name[0]}\.\d\n\n```python\n(.*?)```",
        (lesson.parent / "solutions.md").read_text(),
        re.DOTALL,
    )
    notebook, count = nbformat.read(lesson, 4), len(solved)
    for i in reversed(range(len(notebook.cells))):
        if "exercise" in notebook.cells[i].metadata.get("tags", ()):
            again = solved.pop(), notebook.cells[i + 1].source
            notebook.cells[i + 2 : i + 2] = map(nbformat.v4.new_code_cell, again)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    marks = re.findall(
        r"Not answered yet|Correct|Not quite", "".join(o.get("text", "") for o in outputs)
    )
    assert marks == ["Not answered yet", "Correct"] * count != []
    assert any("image/png" in output.get("data", ()) for output in outputs)


def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    command = [
        sys.executable,
        "-m",
        "mkdocs",
        "build",
        "--strict",
        "--site-dir",
        tmp_path,
    ]
    subprocess.run(command, cwd=ROOT, check=True)
    reference = (tmp_path / "api/index.html").read_text()
    assert [
        name for name in onlinepi_gym.__all__ if not re.search(rf'id="[\w.]+\.{name}"', reference)
    ] == []
    assert len(LESSONS) == 5
