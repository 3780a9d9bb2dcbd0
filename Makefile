PYTHON ?= python3
# The tests need ONNX Runtime, which has no build for a later Python yet.
TEST_PYTHON ?= python$(shell cat .python-version)
FLOOR_TESTS = tests/spaces tests/envs/test_catalogue.py tests/envs/test_system_env.py \
	tests/mdp/test_csv.py tests/dp/test_finite_horizon.py tests/q_factors/test_approximate.py \
	tests/evaluation/test_results.py tests/agent/test_saving.py tests/agent/test_sb3_scripts.py

.PHONY: demo test test-floors lint docs lessons measure

demo: .venv-demo/.installed
	.venv-demo/bin/onlinepi run FrozenLake8x8-v1

# One thread a worker: the tests already fill the cores. They start many processes, each of which
# would compile the package where Python is told to write no bytecode.
test: .venv/.installed
	.venv/bin/python -m compileall -q onlinepi_gym
	OMP_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4

# The features' own tests, at the oldest versions that pyproject.toml allows. Two versions of Numba
# cannot share a cache.
test-floors: .venv-floors/.installed
	NUMBA_CACHE_DIR=.venv-floors/numba OMP_NUM_THREADS=1 \
		.venv-floors/bin/pytest -q -n auto --maxprocesses 4 $(FLOOR_TESTS)

lint: .venv/.installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/.installed
	.venv/bin/mkdocs build

# The site shows the outputs that the notebooks hold. This renews them.
lessons: .venv/.installed
	.venv/bin/python .site/run_lessons.py

# Every published figure. It takes about two hours, and goes on where it was stopped.
measure: .venv/.installed
	.venv/bin/python benchmarks/measure.py

# The demo has an environment of its own, so that it does not wait for PyTorch.
.venv-demo/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable .
	touch $@

.venv/.installed: pyproject.toml
	$(TEST_PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@

.venv-floors/.installed: pyproject.toml
	$(TEST_PYTHON) -m venv .venv-floors
	$(TEST_PYTHON) .ci/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/pip install --quiet --requirement .venv-floors/floors.txt --editable '.[dev]'
	touch $@
