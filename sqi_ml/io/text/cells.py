"""What a single cell or line holds. Only the lines around the header are looked at like this."""

import csv
import re
from unicodedata import normalize

from sqi_ml.io.clock.dates import DATE, STAMP

MISSING = r"(?i:|[-+]?nan|[-+]?inf(?:inity)?|n/?a|<na>|nat|null|none|-+|\.|\?|#[a-z/0]+[!?]?)"
UNIT_AFTER = r"\s*(?P<unit>[a-zA-Zµμ%°][a-zA-Zµμ/²]{0,5})$"
COMMENT = r"[ \t]*(?:#(?![A-Z/0]+[!?]|N/A)|//|%|```)"
_NUMBER = r"[-+\u2212(]?[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}))*(?:[eE][-+]?\d+)?[-)]?"
# No unit follows a comma, or the row "0.5,512,rest" would pass for a single number with a unit.
_VALUE = re.compile(rf"{_NUMBER}(?:(?<!,){UNIT_AFTER})?|{DATE}|{STAMP}")
_MISSING = re.compile(MISSING)
_LONGEST_VALUE = 64


def split(line: str, separator: str) -> list[str]:
    """A line's trimmed cells, without the empty ones at its end."""
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return len(cell) <= _LONGEST_VALUE and bool(_VALUE.fullmatch(normalize("NFKC", cell)))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a value nor a way to write that one is missing."""
    return not is_value(cell) and not _MISSING.fullmatch(cell)


def is_comment(line: str) -> bool:
    """Whether a line is marked as a comment."""
    return bool(re.match(COMMENT, line))
