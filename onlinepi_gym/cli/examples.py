"""`onlinepi examples`."""

from pathlib import Path

from ..support.files import atomic_write
from . import display
from .session import Output

_PACKAGE = Path(__file__).parent.parent
# Each folder, and where it is in a clone. A wheel is built with copies of them in `examples`.
_IN_A_CLONE = {"lessons": "docs/lessons", "envs": "envs", "agents": "agents"}


def copy_examples(output: Output, folder: Path) -> None:
    """Copy out the example files. A file that is there already is left as it is."""
    written, kept = [], []
    for name in _IN_A_CLONE:
        for source in _files(name):
            target = folder / name / source.name
            if not target.exists():
                with atomic_write(target) as file:
                    file.write(source.read_bytes())
                written.append(str(target))
            elif not target.is_file() or target.read_bytes() != source.read_bytes():
                kept.append(str(target))
    lines = [f"Copied {len(written)} files into the folders lessons, envs and agents of {folder}."]
    lines += [f"Kept your own {path}, which differs." for path in kept]
    lines.append(f"Try: onlinepi solve {folder / 'envs/machine.csv'}")
    output.show({"written": written, "kept": kept}, *map(display.plain, lines))


def _files(name: str) -> list[Path]:
    for source in _PACKAGE / "examples" / name, _PACKAGE.parent / _IN_A_CLONE[name]:
        if source.is_dir():
            return sorted(path for path in source.iterdir() if path.is_file())
    raise ValueError(f"This install has no {name}. Install the package again, with pip.")
