"""Text as editors and spreadsheets save it: any Unicode encoding, line ending, delimiter and decimal mark."""

import codecs
import csv
import io
import json
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from refsep.errors import RefsepError
from refsep.files.limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "null",
    "none",
    "-",
    "\u2013",
    "\u2014",
    "?",
    "#div/0!",
    "#value!",
    "#num!",
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise RefsepError(f"line {line} is not Unicode text: save the file as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decoded(read_bytes(path))


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise RefsepError(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MB for a text file")
        return path.read_bytes()
    except OSError as error:
        raise RefsepError(f"it cannot be opened: {(error.strerror or str(error)).lower()}") from error


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RefsepError(f"it is not valid JSON ({error})") from None


def json_ready(value: Any) -> Any:
    """A value as strict JSON takes it. Infinity becomes the word that the options accept."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return str(value) if isinstance(value, Path) or (isinstance(value, float) and not math.isfinite(value)) else value


def parse_table(text: str) -> list[list[str]]:
    """The rows that hold anything, with their cells trimmed. Title lines above the header are left out."""
    stated = re.match(r'\s*"?sep=(.)"?\n', text)
    text = "\n".join(line for line in text[stated.end() if stated else 0 :].split("\n") if not line.startswith("#"))

    def rows(delimiter: str) -> list[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            return [cells for row in reader if any(cells := [cell.strip() for cell in row])]
        except csv.Error as error:
            raise RefsepError(f"line {reader.line_num} is not valid CSV ({error})") from None

    def regularity(table: list[list[str]]) -> int:
        widths = [len(row) for row in table[:50]]
        return max((widths.count(width) for width in widths if width > 1), default=0)

    table = max(map(rows, stated[1] if stated else "\t;|,"), key=regularity)
    if not regularity(table):
        return table
    wide = [sum(map(bool, row)) > 1 for row in table]
    return table[wide.index(True) :] if any(wide) else table


def number(cell: str) -> float:
    """With a decimal point or a decimal comma."""
    text = cell.replace("\u2212", "-").strip()
    return float(text.replace(",", ".") if "." not in text else text)


def _tidied(cell: str) -> str:
    """Without spaces between thousands or a per cent sign, and with any minus in front."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})|\s*%$", "", text)
    return re.sub(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", text)


def numbers(cells: list[str]) -> list[float]:
    """A spreadsheet's column, with NaN for what is missing. The whole column decides which mark is the decimal one."""
    plain = list(map(_tidied, cells))
    given = [cell for cell in plain if cell.casefold() not in _MISSING]

    def grouped(group: str, point: str) -> bool:
        form = rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?"
        return all(re.fullmatch(form, cell) for cell in given if group in cell)

    def evident(group: str, point: str) -> bool:
        return any(point in cell or cell.count(group) > 1 for cell in given)

    # Beside 350, the number 1,204 is likelier in thousands than to three places.
    if grouped(",", ".") and (evident(",", ".") or not all("," in cell for cell in given)):
        plain = [cell.replace(",", "") for cell in plain]
    elif grouped(".", ",") and evident(".", ","):
        plain = [cell.replace(".", "") for cell in plain]
    return [math.nan if cell.casefold() in _MISSING else number(cell) for cell in plain]


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def from_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell
