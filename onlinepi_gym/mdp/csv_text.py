"""Text as people and spreadsheets save it: encodings, separators, and ways to write a number."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..support.files import check_size

SEPARATORS = ",;\t|"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# For each decimal mark, the numbers whose digits are grouped in thousands.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # Such as 1,234: a decimal, or 1234?
_SIGNS = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("$€£¥", ""))


def read_text(path: Path, encoding: str | None) -> str:
    """Decode a file by its byte-order mark, else as UTF-16 or UTF-8, else as Windows-1252."""
    check_size(path)
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or a zip, not text. Save the sheet as CSV.")
    encoding = encoding or _detect_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = data.decode("cp1252")
            warnings.warn(
                f"{path} is not UTF-8, and was read as Windows-1252. If its labels look wrong, "
                "save it as UTF-8 or pass encoding= to FiniteMDP.load.",
                UnicodeWarning,
                stacklevel=2,
            )
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: this is not {encoding or 'UTF-8 or Windows-1252'} text. Save "
            "the file as UTF-8, or pass encoding= to FiniteMDP.load."
        ) from None
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", text))


def _detect_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or zero bytes reveal, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:200]:  # In UTF-16, the high byte of each ASCII character is zero.
        is_little_endian = data[1:200:2].count(0) >= data[0:200:2].count(0)
        return "utf-16-le" if is_little_endian else "utf-16-be"
    return None


def read_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not empty with its line number, its cells trimmed."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}. Is a quotation mark left open?") from None


class Numbers:
    """Reads the numbers of one file, whose other cells settle what ``1,234`` means.

    Parameters
    ----------
    cells
        All of the file's numbers, as text.
    separator
        The file's separator.
    """

    def __init__(self, cells: set[str], separator: str) -> None:
        unambiguous = [cell for cell in map(_tidy, cells) if not _AMBIGUOUS.fullmatch(cell)]
        marks = {_decimal_mark(cell) for cell in unambiguous if "," in cell or "." in cell}
        self._comma_groups_digits = marks == {"."} and separator == ","
        # With no evidence, assume a decimal point, unless semicolons hint at a decimal comma.
        if not marks and separator != ";":
            marks = {"."}
        self._decimal_marks = marks
        self._cache: dict[tuple[str, bool], float] = {}

    def read(self, cell: str, is_probability: bool = False) -> float:
        """Return the value of a decimal, a fraction such as 1/3, or a percentage."""
        key = (cell, is_probability)
        if key not in self._cache:
            text = _tidy(cell)
            numerator, slash, denominator = text.removesuffix("%").partition("/")
            divisor = 100.0 if text.endswith("%") else 1.0
            if slash:
                divisor *= self._decimal(cell, denominator.strip(), is_small=False)
            value = self._decimal(cell, numerator.strip(), is_small=is_probability and not slash)
            if divisor == 0 or not math.isfinite(value / divisor):
                raise ValueError(f"{cell!r} is not a finite number")
            self._cache[key] = value / divisor
        return self._cache[key]

    def _decimal(self, cell: str, text: str, is_small: bool) -> float:
        """Read `text`, a part of `cell`. `is_small` says that it cannot be in the thousands."""
        mark = _decimal_mark(text)
        if _AMBIGUOUS.fullmatch(text) and not is_small and self._decimal_marks != {mark}:
            if not (mark == "," and self._comma_groups_digits):
                whole = text.replace(mark, "")
                raise ValueError(
                    f"{cell!r} is ambiguous. Write {whole} for the whole number, or {text}0 for "
                    "the decimal"
                )
            mark = "."
        if _GROUPED[mark].fullmatch(text):
            text = re.sub(rf"[^\d+\-{mark}]", "", text)
        text = text.replace(mark, ".")
        if not _PLAIN.fullmatch(text):
            is_date = re.fullmatch(r"\d+[-./ ]+\w+([-./ ]\d+)?|[^\W\d]{3,4}[-. ]\d+", cell)
            hint = " (a spreadsheet may have turned a fraction into a date)" if is_date else ""
            raise ValueError(f"{cell!r} is not a number{hint}")
        return float(text)


def _tidy(cell: str) -> str:
    """Drop currency signs, and unify spaces and the ways to write a minus."""
    text = " ".join(cell.removeprefix("'").translate(_SIGNS).split())
    return f"-{text[1:-1].strip()}" if text.startswith("(") and text.endswith(")") else text


def _decimal_mark(text: str) -> str:
    """Say whether a number's decimal mark is "." or ",".

    It is the one that comes last, unless that one is repeated and so groups the digits.
    """
    last = "," if text.rfind(",") > text.rfind(".") else "."
    other = "." if last == "," else ","
    return last if text.count(last) <= 1 else other
