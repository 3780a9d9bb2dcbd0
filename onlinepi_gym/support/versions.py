"""The versions in use, for a bug report."""

import platform
from importlib.metadata import version

from .. import __version__


def versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("gymnasium", "numpy", "numba"))
    return f"onlinepi_gym {__version__} (Python {platform.python_version()}, {libraries})"
