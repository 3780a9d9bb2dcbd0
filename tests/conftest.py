import dataclasses
import os

import pytest
from hypothesis import settings

import onlinepi_gym

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("SDL_AUDIODRIVER", "dummy")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture
def limits():
    """The limits, put back after the test."""
    before = dataclasses.asdict(onlinepi_gym.limits)
    yield onlinepi_gym.limits
    for name, value in before.items():
        setattr(onlinepi_gym.limits, name, value)
