"""Whether a module is the user's own, or belongs to a library, wherever that is installed."""

import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
# These count as libraries even in a folder that holds nothing else, with no record of an install.
_NEIGHBOURS = {"onlinepi_gym", "gymnasium", "stable_baselines3", "sb3_contrib", "cloudpickle"}
_LIBRARIES = {
    *("numpy", "scipy", "torch", "numba"),
    *("gymnasium", "stable_baselines3", "sb3_contrib", "onlinepi_gym"),
    *("matplotlib", "mpl_toolkits", "seaborn", "plotly", "PIL", "cv2", "imageio", "moviepy"),
    *("pygame", "pyglet", "IPython", "rich", "tqdm", "pandas", "sklearn", "networkx"),
    "_pytest",  # Under pytest, any code with an assert refers to it.
}


def module_of(code: object) -> str:
    """Return the name of a class's or a function's module. One from SWIG may have none."""
    return str(getattr(code, "__module__", None) or "")


def is_own(module: str) -> bool:
    if module == "__main__":
        return True
    package = str(module).partition(".")[0]
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file or package in _NEIGHBOURS:
        return False
    return not _is_installed(module, str(file))


def is_library(module: str) -> bool:
    """Say whether a module is of the standard library or of a well-known one."""
    package = str(module).partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


@cache
def _is_installed(module: str, file: str) -> bool:
    path = Path(file).resolve()
    package = module.partition(".")[0]
    if _INSTALL_FOLDERS.intersection(path.parts) or _is_standard(package, path):
        return True
    depth = module.count(".") + 1 if path.stem == "__init__" else module.count(".")
    root = path.parents[min(depth, len(path.parents) - 1)]
    entry = f"\n{path.relative_to(root).as_posix()},"
    return any(entry in record for record in _records(root)) or _has_compiled_parts(package)


def _is_standard(package: str, path: Path) -> bool:
    return package in sys.stdlib_module_names and path.is_relative_to(
        Path(sys.base_prefix).resolve()
    )


@cache
def _records(folder: Path) -> list[str]:
    """Read the lists of files that an installer has put in a folder."""
    return ["\n" + file.read_text(errors="replace") for file in folder.glob("*.dist-info/RECORD")]


def _has_compiled_parts(package: str) -> bool:
    parts = (module for name, module in list(sys.modules.items()) if name.startswith(f"{package}."))
    files = (str(getattr(part, "__dict__", {}).get("__file__")) for part in parts)
    return any(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in files)
