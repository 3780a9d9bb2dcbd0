"""The manual builds, its code runs, and the lessons' exercises mark themselves."""

import importlib
import json
import re
import shlex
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
WRONG = {
    "1.1": "Q.T",
    "1.2": "applications - 1",
    "1.3": "lambda P, g, alpha, count: value_iteration(P, -g, alpha, count)",
    "2.1": "[0] * 13",
    "2.2": "paid[::-1]",
    "2.3": "lambda P, g, alpha, base, x: base[x]",
    "2.4": "lambda P, g, alpha, policy, x, step, count: [policy] * count",
    "3.1": "0.53",
    "3.2": "lambda context, state: range(context.n_states)",
    "4.1": "harmful_share + 0.05",
    "4.2": "2 * rollouts",
    "5.1": "bakery",
    "5.2": "shares | {'dqn': 99}",
    "6.1": "base_stock",
    "6.2": "-gain",
}


def blocks(text):
    return re.findall(r'^```(\w+)(?: title="(.*)")?\n((?:.*\n)*?)```', text, re.MULTILINE)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, limits):
    """A block with a title is a file. The onlinepi commands of an `sh` block are run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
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
    """Each exercise is marked as it is found, with wrong answers, and with its solution."""
    monkeypatch.delenv("MPLBACKEND")
    solved = re.findall(
        rf"## Exercise {lesson.name[0]}\.\d\n\n```python\n(.*?)```",
        (lesson.parent / "solutions.md").read_text(),
        re.DOTALL,
    )
    notebook, count = nbformat.read(lesson, 4), len(solved)
    for i in reversed(range(len(notebook.cells))):
        if "exercise" in notebook.cells[i].metadata.get("tags", ()):
            marking = notebook.cells[i + 1].source
            exercise, name = re.match(r'check\("(.*?)", (\w+)', marking).groups()
            wrong = [marking.replace(name, answer, 1) for answer in (WRONG[exercise], "'?'")]
            again = solved.pop(), *wrong, marking
            notebook.cells[i + 2 : i + 2] = map(nbformat.v4.new_code_cell, again)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    marks = re.findall(
        r"Not answered yet|Correct|Not quite", "".join(o.get("text", "") for o in outputs)
    )
    assert marks == ["Not answered yet", "Not quite", "Not quite", "Correct"] * count != []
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
    for lesson in LESSONS:
        page = (tmp_path / "lessons" / lesson.stem / "index.html").read_text()
        assert "data:image/png" in page
        assert "<math" in page
        assert "<!--piece" not in page
    assert len(LESSONS) == 6


def test_the_list_of_problems_has_every_id_with_its_parameters():
    page = (ROOT / "docs/catalogue.md").read_text()
    listed = json.loads(CliRunner().invoke(app, ["envs", "--json"]).stdout)
    for env_id, about in listed.items():
        (row,) = (line for line in page.splitlines() if line.startswith(f"| `{env_id}`"))
        assert set(re.findall(r"`(\w+)[=`]", row)) >= about["parameters"].keys() - {"render_mode"}


def test_the_published_figures_are_those_of_the_results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    publishing = importlib.import_module("publishing")
    for page in publishing.PAGES:
        text = page.read_text()
        assert "<!-- measured" in text
        assert publishing.with_results(text) == text, "Run benchmarks/publishing.py."
