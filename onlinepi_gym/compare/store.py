"""The files of a comparison: a versioned JSON file for each finished run, and one for the whole."""

import json
import re
from pathlib import Path
from typing import Any

from ..agent.saving.older_formats import upgrade_comparison, upgrade_run
from ..support.checks import whole_number
from ..support.files import atomic_write, blame_file, check_format, check_size

VERSION = 2
SETTINGS = "settings.json"
_COUNTS = ("real_steps", "simulator_calls")
_MEASURES = ("seconds", "value", "return", "evaluation_seconds", "compile_seconds")


class Store:
    """A comparison's folder. With no folder it holds nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        if folder is None:
            return
        if (folder / SETTINGS).exists():
            _read(folder / SETTINGS, "comparison")
        elif not (folder / "runs").is_dir():
            for name in ("results.csv", "report.html"):
                if (folder / name).exists():
                    raise ValueError(
                        f"{folder / name} would be overwritten, and no comparison wrote it. Choose "
                        "another folder."
                    )
        (folder / "runs").mkdir(parents=True, exist_ok=True)

    def read(self, key: str) -> dict[str, Any] | None:
        """Return a finished run, or None if it is missing or damaged and must be done again."""
        try:
            return None if self._folder is None else _read_run(self._folder, key)
        except ValueError, OSError:
            return None

    def write(self, run: dict[str, Any]) -> None:
        """Keep a run, unless it failed."""
        if self._folder is not None and "error" not in run:
            _write(self._folder / "runs" / f"{run['key']}.json", "run", run)


def write_comparison(folder: Path, settings: dict[str, Any], runs: list[dict[str, Any]]) -> None:
    store = Store(folder)
    for run in runs:
        if store.read(run["key"]) != run:
            store.write(run)
    listed = [run if "error" in run else run["key"] for run in runs]
    _write(folder / SETTINGS, "comparison", settings | {"runs": listed})


def read_comparison(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    settings = _read(folder / SETTINGS, "comparison")
    with blame_file(folder / SETTINGS, "comparison"):
        upgrade_comparison(settings)
        listed = settings.pop("runs")
        # A failed run is listed in full, and a finished one by its key.
        runs = [run if isinstance(run, dict) else _read_run(folder, run) for run in listed]
        return settings, runs


def _read_run(folder: Path, key: str) -> dict[str, Any]:
    if not re.fullmatch("[0-9a-f]+", key):
        raise ValueError(f"{key!r} is not the key of a run")
    path = folder / "runs" / f"{key}.json"
    run = _read(path, "run")
    with blame_file(path, "run"):
        assert run["key"] == key, "it holds another run"
        assert run["checkpoints"], "it has no checkpoints"
        upgrade_run(run)
        for row in run["checkpoints"]:
            row |= {name: whole_number(name, row[name]) for name in _COUNTS}
            row |= {name: float(row[name]) for name in _MEASURES}
            error = row["value_error"]
            row["value_error"] = None if error is None else float(error)
        return run | {name: str(run[name]) for name in ("env", "agent", "given")}


def _read(path: Path, kind: str) -> dict[str, Any]:
    check_size(path)
    with blame_file(path, kind):
        contents = dict(json.loads(path.read_bytes()))
    check_format(path, contents.pop("format", None), contents.pop("version", None), kind, VERSION)
    return contents


def _write(path: Path, kind: str, contents: dict[str, Any]) -> None:
    header = {"format": f"onlinepi_gym {kind}", "version": VERSION}
    text = json.dumps(header | contents, indent=None if kind == "run" else 1, default=repr)
    with atomic_write(path) as file:
        file.write(text.encode())
