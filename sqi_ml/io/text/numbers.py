"""A column of text as numbers, however they are spelled."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from sqi_ml._arrays import Floats
from sqi_ml.io.clock.dates import DATE, STAMP
from sqi_ml.io.text.cells import MISSING, UNIT_AFTER, is_value, is_word

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:[{0}][0-9]{{3}})+(?:[{1}][0-9]*)?"
_DIGITS_AND_MARKS = re.compile(r"[\d.,]+")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WHEN = re.compile(f"{DATE}|{STAMP}")
_PROBE_CELLS = 300
_MOST_STRAY = 0.1  # of the cells with a mark. More than that were written without one
_RESPELLINGS = (
    (r"^['\"]|['\"]$", ""),
    ("\u2212", "-"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([0-9].*)-$", r"-\1"),
    (r"([0-9])[ ']([0-9]{3})", r"\1\2"),
    (r"([0-9])[ ']([0-9]{3})", r"\1\2"),  # again, since in 1 234 567 the two matches overlap
)


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column of text, read as numbers.

    Attributes:
        unit: What was typed beside them.
        problem: The first cell that could not be read, or a doubt about the decimal mark.
        count: How many cells could not be read.
        mark: The decimal mark that they were read with, or None if their probed cells had no mark.
    """

    values: Floats
    unit: str = ""
    problem: str = ""
    count: int = 0
    mark: str | None = None


def probe(column: pd.Series) -> list[str]:
    """Some filled cells from all over a column."""
    filled = column.dropna()
    return [cell.strip() for cell in filled.iloc[:: len(filled) // _PROBE_CELLS + 1]]


def holds_numbers(cells: list[str]) -> bool:
    """Whether the probed cells are numbers rather than words, dates or times."""
    numbers = sum(is_value(cell.replace(" ", "")) and not _WHEN.fullmatch(cell) for cell in cells)
    return 2 * numbers >= sum(is_word(cell) or is_value(cell) for cell in cells)


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that the cells prove, if any. ``1,234`` proves nothing."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        found = ("." in cell or "," in cell) and _DIGITS_AND_MARKS.search("".join(cell.split()))
        number = found[0] if found else ""
        last = "." if number.rfind(".") > number.rfind(",") else ","
        if number.count(last) == 1:
            votes[last] += not _EITHER.fullmatch(number)
        elif re.fullmatch(_GROUPED.format(last, _other(last)), number):  # not two run together
            votes[_other(last)] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_numbers(column: pd.Series, cells: list[str], known_mark: str | None) -> Numbers:
    """Read a column of text.

    Args:
        column: Its cells, or those of one block.
        cells: What ``probe`` gives of them. They settle the decimal mark if they can.
        known_mark: The decimal mark of its earlier blocks or of the other columns, if any.
    """
    probed = "".join(cells)
    written = next((mark for mark in ",." if mark in probed), None)
    if not written:
        return replace(_read(column, known_mark or "."), mark=None)
    if mark := decimal_mark(cells):
        return _read(column, mark)
    as_decimal = _read(column, written)
    bare = ~column.str.contains(written, regex=False).to_numpy(bool)
    # A stray 1012 has lost its mark, of whichever kind, so it says nothing about the other cells.
    has_lost = bare & (np.abs(as_decimal.values) >= 1000)
    is_stray = has_lost & (has_lost.sum() <= _MOST_STRAY * np.sum(~bare))
    steps = np.diff(np.where(is_stray, np.nan, as_decimal.values))
    joins = np.flatnonzero(np.diff(bare) & np.isfinite(steps))
    if len(joins):  # 987 next to 1,012 is a thousand; 2 next to 1,987 is not
        readings = (as_decimal, _read(column, _other(written)))
        return min(readings, key=lambda r: np.median(np.abs(np.diff(r.values)[joins])))
    if known_mark == _other(written):
        return _read(column, _other(written))
    if known_mark or written == ".":
        return as_decimal
    problem = f"the comma in {cells[0]!r} was read as a decimal mark, not as thousands"
    return replace(as_decimal, problem=as_decimal.problem or problem)


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _read(column: pd.Series, mark: str) -> Numbers:
    with suppress(pa.ArrowInvalid):
        if mark == ".":
            return Numbers(_cast(column), mark=mark)
        if not column.str.contains(".", regex=False).any():
            return Numbers(_cast(column.str.replace(",", ".")), mark=mark)
    text = column.str.strip()
    odd = ~text.str.fullmatch(_PLAIN if mark == "." else r"[-+]?[0-9]+") & text.notna()
    respelled, unit = _respell(text[odd], mark)
    readable = respelled.str.fullmatch(_PLAIN)
    values = _cast(text.mask(odd))
    values[odd.to_numpy()] = _cast(respelled.where(readable))
    lost = text[odd][~readable & ~text[odd].str.fullmatch(MISSING)]
    if lost.empty:
        return Numbers(values, unit, mark=mark)
    problem = f"{lost.iloc[0][:40]!r} in data row {lost.index[0] + 1} is not a number"
    return Numbers(values, unit, problem, len(lost), mark)


def _respell(text: pd.Series, mark: str) -> tuple[pd.Series, str]:
    """Rewrite numbers plainly, and take off the unit that most of them carry."""
    if not text.str.isascii().all():
        text = text.str.normalize("NFKC")
    units = [
        found["unit"] for cell in probe(text) if (found := re.search(rf"\d{UNIT_AFTER}", cell))
    ]
    unit = max(sorted(set(units)), key=units.count, default="")
    if unit:
        text = text.str.removesuffix(unit).str.rstrip()
    for pattern, plain in _RESPELLINGS:
        text = text.str.replace(pattern, plain, regex=True)
    grouped = text.str.fullmatch(_GROUPED.format(_other(mark), mark))
    text = text.mask(grouped, text.str.replace(_other(mark), ""))
    return text.str.replace(mark, "."), unit if len(units) > 1 else ""


def _cast(text: pd.Series) -> Floats:
    values = pa.array(text, pa.large_string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)
