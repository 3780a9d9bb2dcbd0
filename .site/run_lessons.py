"""Run the lessons, and keep their outputs in the notebooks. The site shows those outputs."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

LESSONS = Path(__file__).parent.parent / "docs/lessons"

for lesson in map(Path, sys.argv[1:] or sorted(LESSONS.glob("*.ipynb"))):
    notebook = nbformat.read(lesson, 4)
    metadata = dict(notebook.metadata)
    with TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, record_timing=False, resources=resources).execute()
    notebook.metadata = metadata
    nbformat.write(notebook, lesson)
