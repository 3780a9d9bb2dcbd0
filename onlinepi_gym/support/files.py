"""Atomic writing, and the versioned zip of JSON and arrays that models and agents are saved in."""

import io
import json
import math
import os
import shutil
import tokenize
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from .checks import index_array
from .limits import enforce
from .types import Array, PathLike

try:
    from lzma import LZMAError
except ImportError:  # Some Pythons are built without it. Their zipfile raises RuntimeError instead.
    LZMAError = RuntimeError  # type: ignore[assignment, misc]

_HEADER = "header.json"
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    LZMAError,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
)
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, AssertionError)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def check_size(path: Path) -> None:
    """Refuse a file that is missing or too large."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    enforce("file_bytes", path.stat().st_size, f"The size of {path}")


class Arrays(dict[str, Array]):
    """Arrays from a file. They come out through `take` and `indices`, which check them."""

    def take(self, name: str, dtype: type[Any], *shape: int | None) -> Array:
        """Return a copy of an array, which must have this shape (None is any length)."""
        array = self[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if not fits or not np.can_cast(array.dtype, dtype):
            raise ValueError(f"the array {name!r} has shape {array.shape} and type {array.dtype}")
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"the array {name!r} holds a value that is not finite")
        if array.dtype.kind == "b":  # A damaged byte may be neither 0 nor 1. Conversion fixes it.
            array = array.view(np.uint8)
        return np.array(array, dtype=dtype)

    def indices(self, name: str, size: int, length: int | None = None, start: int = 0) -> Array:
        """Return a vector of whole numbers, each one of the `size` numbers from `start`."""
        given = self.take(name, np.int64, length)
        return index_array(f"the array {name!r}", given, size, start) + start

    def under(self, prefix: str) -> Arrays:
        """Return the arrays whose names start with `prefix`, without it."""
        return Arrays({k.removeprefix(prefix): v for k, v in self.items() if k.startswith(prefix)})


def write_archive(
    path: Path | IO[bytes],
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
) -> None:
    """Write `header` as JSON and each array as a ``.npy`` member of one zip."""
    text = json.dumps({"format": f"onlinepi_gym {kind}", "version": version, **header})
    with (
        atomic_write(path) if isinstance(path, Path) else nullcontext(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_HEADER, text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)


def read_archive(path: Path | IO[bytes], kind: str, version: int) -> tuple[dict[str, Any], Arrays]:
    """Read what `write_archive` wrote, in this format `version` or an earlier one."""
    source = name_of(path)
    if isinstance(path, Path):
        check_size(path)
    with path.open("rb") if isinstance(path, Path) else nullcontext(path) as file:
        with blame_file(source, kind):
            archive = zipfile.ZipFile(file)
        unpacked = sum(member.file_size for member in archive.infolist())
        enforce("unpacked_bytes", unpacked, f"The unpacked size of {source}")
        with blame_file(source, kind):
            header = json.loads(_read(archive, _HEADER)) if _HEADER in archive.namelist() else {}
            found, found_version = header.get("format"), header.get("version")
        check_format(source, found, found_version, kind, version)
        with blame_file(source, kind):
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
            return header, Arrays(arrays)


def name_of(path: Path | IO[bytes]) -> Path | str:
    """Name a file in a message."""
    return path if isinstance(path, Path) else str(getattr(path, "name", "The file object"))


def path_or_file(given: PathLike | IO[bytes]) -> Path | IO[bytes]:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, io.TextIOBase) or not hasattr(given, "seek"):
        raise TypeError(f"Expected a path, or a file opened in binary mode, not {given!r:.100}.")
    return given


def check_format(path: Path | str, found: Any, found_version: Any, kind: str, version: int) -> None:
    """Refuse a file of another format than `kind`, or of a later version."""
    if found != f"onlinepi_gym {kind}":
        what = f"it holds an {found}" if "onlinepi_gym" in str(found) else "it is another program's"
        raise ValueError(f"{path} is not a saved onlinepi_gym {kind}: {what}.")
    if type(found_version) is not int or not 1 <= found_version <= version:
        raise ValueError(
            f"{path} has format version {found_version!r}, and this release reads up to "
            f"version {version}. If a newer release wrote it, upgrade onlinepi_gym."
        )


@contextmanager
def blame_file(path: Path | str, kind: str) -> Iterator[None]:
    """Report whatever goes wrong while a file's contents are interpreted as a fault of the file."""
    try:
        yield
    except (*_UNREADABLE, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} is cut short, damaged, or not a saved onlinepi_gym {kind}: {cause}."
        ) from error


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:  # A sized read never inflates more than was declared.
        return member.read(archive.getinfo(name).file_size)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """Read one ``.npy`` member, allocating no more than the member holds."""
    with archive.open(name) as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} has an unknown layout")
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in "biuf":
            raise ValueError(f"{name} does not hold plain numbers")
        size = math.prod(shape) * dtype.itemsize
        if size != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} does not have the size that it declares")
        flat = np.frombuffer(member.read(size), dtype)
    return flat.reshape(shape, order="F" if fortran_order else "C")
