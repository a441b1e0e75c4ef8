"""Column names and units, from the lines above the data."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from sqi_ml.io.clock.units import SECONDS_PER
from sqi_ml.io.text.cells import is_comment, is_value, is_word, split
from sqi_ml.io.text.stated import states_a_rate

_BRACKETED = re.compile(r"[\[(]\s*([^\[\]()]*?)\s*[\])]\s*$")
_UNIT = re.compile(
    r"[\[(].*[\])]|[mμun]?v(olts?)?|m?g|m/\(?s.{0,3}|a\.? ?u\.?|n\.?u\.?|adu|adc|lsb|counts?|%|-"
    r"|bpm|hz|mmhg|.?c|deg.{0,6}|k?ohms?|ticks|(no[_ ])?units?|raw|[yhdms]{2,4}[-/:.].*"
)
_CALIBRATION = {"CAL", "UNCAL", "RAW"}


@dataclass(frozen=True)
class Header:
    """Names and units by column, and the number of the line after them. All may be absent."""

    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    end: int | None = None

    def unit(self, column: int) -> str:
        """A column's unit, from the row of units or else from brackets after its name."""
        if column < len(self.units) and self.units[column]:
            return re.sub(r"^[\[(](.*)[\])]$", r"\1", self.units[column])
        found = _BRACKETED.search(self.names[column]) if column < len(self.names) else None
        return found[1] if found else ""


def find_header(lines: list[str], first: int, separator: str, numeric: set[int]) -> Header:
    """The last row of words that spans the columns of numbers, or the one above its units.

    Args:
        lines: The first lines of the text.
        first: The number of the first line that is plainly data.
        separator: The character between cells.
        numeric: The numbers of the columns that hold numbers or times.
    """
    rows = [
        (number, cells)
        for number, line in enumerate(lines[:first])
        if not is_comment(line)
        and _spans(cells := _names(line, separator), numeric)
        and not _is_remark(line)
        and not set(cells) <= _CALIBRATION
    ]
    if not rows and lines[0] == separator + "0":  # a pandas Series with no name
        return Header(["index", ""], end=1)
    if not rows:
        return _commented(lines[:first], separator, numeric)
    while len(rows) > 1 and _is_spoilt_data(lines, rows[-1][0], separator):
        rows.pop()
    number, cells = rows[-1]
    if len(rows) > 1 and _are_units(cells) and number - rows[-2][0] <= 2:
        return Header(rows[-2][1], cells, number + 1)
    below = split(lines[number + 1], separator) if number + 1 < len(lines) else []
    if (any(map(is_word, below)) or set(below) == {"-"}) and _are_units(below):
        return Header(cells, below, number + 2)
    title = len(cells) == 1 and " " in cells[0] and not _BRACKETED.search(cells[0]) and not below
    return Header(cells, end=number + 1 + title)


def aligned(lines: list[str], rows: list[list[str]], separator: str) -> list[str]:
    """The lines above the data, with the last two rewritten so that each name is over its column.

    Args:
        lines: The lines above the data.
        rows: The cells of some rows of data.
        separator: The character between cells.
    """
    width = Counter(map(len, rows)).most_common(1)[0][0]
    filled = sorted({place for row in rows for place, cell in enumerate(row[:width]) if cell})
    firsts = [cell.strip('"') for row in rows for cell in row[:1]]
    has_index = all(map(str.isdigit, firsts)) and len(firsts) > 2
    has_index = has_index and all(int(a) < int(b) for a, b in pairwise(firsts))
    result = list(lines)
    for number in [n for n, line in enumerate(lines) if line.strip()][-2:]:
        line = lines[number]
        if width > 1 and not is_comment(line) and not _is_remark(line):
            names = _realigned(line, separator, filled, has_index)
            if names and all(is_word(name) for name in names if name):
                quoted = (
                    name.replace('"', "") or f"column {n + 1}" for n, name in enumerate(names)
                )
                result[number] = separator.join(f'"{name}"' for name in quoted)
    return result


def _realigned(line: str, separator: str, filled: list[int], has_index: bool) -> list[str] | None:
    """The names of the filled columns in their places, if the line has them elsewhere."""
    cells = _names(line, separator)
    given = [cell for cell in cells if cell]
    if has_index and len(given) == len(cells) == len(filled) - 1:
        # R names no column of row numbers. But a lone word above two columns may be a title.
        return ["", *cells] if len(cells) > 1 or line.startswith('"') else None
    if len(given) == len(filled) + 1 and given[0].endswith((":", "=")):
        given = given[1:]
    elif len(given) != len(filled):  # the names are divided otherwise than the numbers
        others = [re.split(r"\s{2,}|\t", line.strip())] if separator == " " else []
        others += [split(line, mark) for mark in ",;\t" if mark != separator]
        given = next((one for one in others if len(one) == len(filled) and all(one)), [])
    elif [n for n, cell in enumerate(cells) if cell] == filled or (has_index and not cells[0]):
        return None
    places = dict(zip(filled, given, strict=False))
    return [places.get(place, "") for place in range(filled[-1] + 1)] if given else None


def _names(line: str, separator: str) -> list[str]:
    """Split a header. Between spaces, ``time (s)`` is still one name."""
    if separator != " ":
        return split(line, separator)
    names = re.findall(r'"([^"]*)"|([^\s"]+(?: [\[(][^\s\])]*[\])])?)', line)
    return ["".join(name) for name in names]


def _spans(cells: list[str], numeric: set[int]) -> bool:
    named = [cell for i, cell in enumerate(cells) if i in numeric and cell]
    words = sum(map(is_word, named))
    return len(cells) > max(numeric) and words > 0 and words > sum(map(is_value, named)) * 2


def _is_spoilt_data(lines: list[str], number: int, separator: str) -> bool:
    """Whether a row of words follows a row of numbers, or is a number with a word before it."""
    cells, above = split(lines[number], separator), split(lines[number - 1], separator)
    follows = len(above) >= len(cells) and all(map(is_value, above))
    return follows or (len(cells) == 1 and bool(re.search(r" -?\d[\d.,]{2,}$", cells[0])))


def _is_remark(line: str) -> bool:
    return bool(re.match(r'"?sep=', line, re.IGNORECASE)) or states_a_rate(line)


def is_unit(text: str) -> bool:
    """Whether it is one of the usual units of a recording's columns, in any case."""
    return text.casefold() in SECONDS_PER or bool(_UNIT.fullmatch(text.casefold()))


def _are_units(cells: list[str]) -> bool:
    given = [cell.casefold() for cell in cells if cell]
    return 2 * sum(map(is_unit, given)) >= len(given) and not any(map(is_value, given))


def _commented(lines: list[str], separator: str, numeric: set[int]) -> Header:
    """A header in the last comment, as ``numpy.savetxt`` writes it."""
    last = next((line for line in reversed(lines) if line.strip()), "")
    cells = _names(last.lstrip("#%/ "), separator)
    fits = len(cells) == max(numeric) + 1 and _spans(cells, numeric) and not _is_remark(last)
    plain = not re.search(r"EndOfHeader|```|[:={]", last)
    return Header(cells) if is_comment(last) and fits and plain else Header()
