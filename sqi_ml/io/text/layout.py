"""Where the table begins and ends, and how its lines are divided."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NoReturn

from sqi_ml.errors import InputError
from sqi_ml.io.text import separator as separators
from sqi_ml.io.text.cells import is_comment, is_value, is_word, split
from sqi_ml.io.text.header import Header, aligned, find_header

_HEAD_BYTES = 2**18
_HEAD_LINES = 1000
_SAMPLE_LINES = 100
_RUN_LINES = 3
_FOOT_LINES = 20
_MAX_COLUMNS = 1000
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_SUMMARY = re.compile(r"\W*(totals?|sum|mean|average)\b", re.IGNORECASE)


class NoRowsError(InputError):
    """A text has no rows of numbers. A live text words the way out differently from a file."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How a text file is laid out.

    Attributes:
        preamble: Every line above the data.
        start: The byte at which the data begins.
        width: The number of columns, and ``numeric`` those that hold numbers or times.
    """

    separator: str
    preamble: list[str]
    header: Header
    start: int
    width: int
    numeric: set[int]

    @property
    def names(self) -> list[str]:
        """A name for each column. One that the header leaves out is called ``column 1`` or so."""
        given = [*self.header.names, *[""] * self.width][: self.width]
        return [name or f"column {place}" for place, name in enumerate(given, start=1)]

    def without_footer(self, data: bytes) -> bytes:
        """The last data lines, without the empty rows, totals, notes or cut line below them."""
        return data[: _end(data, self.separator, self.numeric)]

    def describe(self, rows: int) -> str:
        """A sentence for ``sqi-ml info``."""
        between = _SEPARATORS.get(self.separator, repr(self.separator))
        cells = f"{self.width} cells between {between}" if self.width > 1 else "one cell"
        names = "a row of names" if self.header.names else "no row of names"
        return f"The table has {rows:,} rows of {cells}, and {names}."


def find_layout(data: bytes, warnings: list[str]) -> Layout:
    """Work out a file's layout from its first lines."""
    lines = [line.decode(errors="replace") for line in _whole_lines(data, 0)]
    sample = _sample(lines) or _sample_further_on(data)
    separator = separators.find_separator(sample)
    layout = _lay_out(data, lines, sample, separator)
    if separator != "," or len(layout.header.names) > 1 or not separators.could_be_single(sample):
        return layout
    single = _lay_out(data, lines, sample, separators.NONE)
    if any("." in line for line in sample):  # 1.020,512 under a title is a time and a value
        return single if [len(name.split()) for name in single.header.names] == [1] else layout
    if single.header.names or separators.must_be_decimals(sample):
        return single
    if layout.width > 1:
        warnings.append(
            f"Lines like {sample[0].strip()!r} were read as two columns. If the comma is a "
            "decimal mark, add a first line with the column's name."
        )
    return layout


def _whole_lines(data: bytes, start: int) -> list[bytes]:
    lines = data[start : start + _HEAD_BYTES].split(b"\n")
    return (lines if start + _HEAD_BYTES >= len(data) else lines[:-1])[:_HEAD_LINES]


def _sample(lines: list[str]) -> list[str]:
    """Lines that are probably data: the last ones here that have a number of their own."""
    found = [x for x in lines if re.search(r"(?<![\w(\[])\d", x) and not is_comment(x)]
    return found[len(found) // 3 :][-_SAMPLE_LINES:]


def _sample_further_on(data: bytes) -> list[str]:
    """For a file that begins with a long run of missing samples."""
    start = sum(len(line) + 1 for line in _whole_lines(data, 0))
    digit = re.compile(rb"\d").search(data, start)
    lines = _whole_lines(data, data.rfind(b"\n", 0, digit.start()) + 1) if digit else []
    return _sample([line.decode(errors="replace") for line in lines]) or _refuse()


def _refuse() -> NoReturn:
    raise NoRowsError("there are no rows of numbers. Export the waveform, a sample to a row.")


def _lay_out(data: bytes, lines: list[str], sample: list[str], separator: str) -> Layout:
    rows = [split(line, separator) for line in sample]
    counts = Counter(i for row in rows for i, cell in enumerate(row) if is_value(cell))
    numeric = {i for i, count in counts.items() if 2 * count > len(rows)} or set(counts)
    if not numeric:
        _refuse()
    first = _first_data_line(lines, separator, numeric)
    lines = [*aligned(lines[:first], rows, separator), *lines[first:]]
    header = find_header(lines, first, separator, numeric)
    if separator == "," and first and not header.names:
        _check_commas(lines[first - 1], numeric)
    first = first if header.end is None else header.end
    width = max(Counter(map(len, rows)).most_common(1)[0][0], len(header.names), max(numeric) + 1)
    if separator != "," and len(opening := lines[first : first + _FOOT_LINES]) == _FOOT_LINES:
        # A slower channel may fill only the first rows of its column.
        width = max(width, min(len(split(line, separator)) for line in opening))
    if width > _MAX_COLUMNS:
        raise InputError(f"a row has {width:,} cells. Save the samples one to a row.")
    start = sum(len(line) + 1 for line in _whole_lines(data, 0)[:first])
    return Layout(separator, lines[:first], header, start, width, numeric)


def _check_commas(above: str, numeric: set[int]) -> None:
    names = split(above, ",")
    if 1 < len(names) <= max(numeric) and all(map(is_word, names)) and not is_comment(above):
        raise InputError(
            f"the header has {len(names)} names, but rows have {max(numeric) + 1} cells. If "
            "numbers have decimal commas, save the file with semicolons between cells."
        )


def _first_data_line(lines: list[str], separator: str, numeric: set[int]) -> int:
    """The start of the first run of lines with no words where the numbers belong."""
    run: list[int] = []
    for number, line in enumerate(lines):
        if not line.strip() or is_comment(line):
            continue
        cells = split(line, separator)
        if any(is_word(cell) for i, cell in enumerate(cells) if i in numeric):
            run = []
        elif len(cells) > max(numeric) or run or not any(map(is_word, cells)):
            run += [number] if cells or line == '""' else []
        if len(run) == _RUN_LINES:
            break
    return run[0] if run else len(lines)


def _end(data: bytes, separator: str, numeric: set[int]) -> int:
    filler = b" \t\n" + separator.encode()
    end = len(data)
    for _ in range(_FOOT_LINES):
        last = len(data[:end].rstrip(filler))
        if last == 0:
            return 0
        begin = data.rfind(b"\n", 0, last) + 1
        line = data[begin:last][:_HEAD_BYTES].decode(errors="replace")
        cells, line_end = split(line, separator), data.find(b"\n", last)
        cut = line_end < 0 and last == len(data) and len(cells) <= max(numeric)
        words = any(is_word(cell) for i, cell in enumerate(cells) if i in numeric)
        if not (cut or words or is_comment(line) or _SUMMARY.match(line)):
            return len(data) if line_end < 0 else line_end
        end = begin
    return max(end - 1, 0)
