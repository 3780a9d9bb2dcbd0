import dataclasses
import gc
import os

import pytest
from hypothesis import settings

import onlinepi_gym
from onlinepi_gym.evaluation.certificate import comparison
from onlinepi_gym.fitted import sizes

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Most tests that fit a policy have small problems, so they iterate and certify on less simulation.
SMALLER = {
    (sizes, "FIRST_TRANSITIONS"): 20_000,
    (sizes, "WALKERS"): 256,
    (comparison, "_VECTORISED_TRANSITIONS"): 400_000,
}
DEFAULTS = {place: getattr(*place) for place in SMALLER}
for place, value in SMALLER.items():
    setattr(*place, value)


@pytest.fixture
def full_size(monkeypatch):
    """The package's own sizes, for a test of how well it learns."""
    for place, value in DEFAULTS.items():
        monkeypatch.setattr(*place, value)


@pytest.fixture
def limits():
    """The limits, put back after the test."""
    before = dataclasses.asdict(onlinepi_gym.limits)
    yield onlinepi_gym.limits
    for name, value in before.items():
        setattr(onlinepi_gym.limits, name, value)


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests that write many reports and read none. Rendering is most of a report's time."""
    monkeypatch.setattr("onlinepi_gym.plots.pages.picture", lambda figure, description: "")


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported libraries again and again."""
    gc.collect()
    gc.freeze()
