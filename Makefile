PYTHON ?= python3

.PHONY: demo test lint docs

demo: .venv-demo/.installed
	.venv-demo/bin/onlinepi run FrozenLake8x8-v1

# One thread a worker: the tests already fill the cores.
test: .venv/.installed
	OMP_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4

lint: .venv/.installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/.installed
	.venv/bin/mkdocs build

# The demo has an environment of its own, so that it does not wait for PyTorch.
.venv-demo/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@
