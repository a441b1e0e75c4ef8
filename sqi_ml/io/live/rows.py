"""Turning a device's lines into rows of numbers, a few lines at a time.

Unlike a file, a live text cannot be refused for a bad line. So each line is either a row, in which
what cannot be read is a missing sample, or a message of the device, which takes no time.
"""

import re
from itertools import pairwise

import pandas as pd

from sqi_ml.io.clock.units import names_time
from sqi_ml.io.table import columns_of
from sqi_ml.io.text import TextTable, numbers
from sqi_ml.io.text.cells import is_comment, is_value, is_word, split
from sqi_ml.io.text.layout import NoRowsError, find_layout
from sqi_ml.io.text.rewriting import find_log_style
from sqi_ml.io.text.rows import Flaws

_WORD = re.compile(r"[^\W\d_]{2}")
_PROSE = re.compile(r"[^\W\d_]{2}\W{0,2} \S|\S [^\W\d_]{2}|[^\W\d_]{3}(\.\.\.|!)|[-=*]{4}")
_STYLE_LINES = 100  # the last of the opening lines, which are past any banner


class RowReader:
    """Reads lines in the layout that the opening lines of a text show.

    Args:
        opening: Those lines, with the header and whatever stands above it.
        flaws: Gains what is wrong with the lines, now and later.

    Attributes:
        first_rows: The rows of the opening lines.
        other_header: A line that names other columns, once one has come. None after it is read.
    """

    def __init__(self, opening: list[bytes], flaws: Flaws) -> None:
        self._flaws, self._warnings = flaws, list[str]()
        self._style = find_log_style(b"\n".join([*opening[-_STYLE_LINES:], b""]))
        text = self._style.header + self._style.as_rows(b"\n".join([*opening, b""]))
        self._layout = layout = find_layout(text, self._warnings)
        first = len(layout.preamble)
        if self._style.header:
            first = next(place for place, line in enumerate(opening) if self._style.as_rows(line))
        texts = [line.decode(errors="replace") for line in opening]
        self._remarks = [*texts[:first], *filter(is_comment, texts[first:])]  # may state the rate
        self._known_lines = set(opening[:first]) - {b""}
        self._names = _distinct_names(layout.names)
        has_neighbours = any(all(pair) for pair in pairwise(opening[first:]))
        self._blank_is_missing = layout.width == 1 and has_neighbours
        self._numeric: list[int] | None = None
        # A cell such as 1.5 proves the decimal mark for the whole text. Until one comes, each
        # column keeps the mark that its first rows suggested, so that its scale does not change.
        self._proved_mark: str | None = None
        self._presumed_marks: dict[str, str | None] = {}
        self._units: dict[str, str] = {}
        self._count, self.other_header = 0, ""
        self.first_rows = self.read(opening[first:])

    def first_table(self) -> TextTable:
        """The first rows, as the reader of files would hold them."""
        if self.first_rows.empty:
            raise NoRowsError("there are no rows of numbers below the header.")
        header = self._layout.header
        stated = {name: header.unit(n) for n, name in enumerate(self._names) if header.unit(n)}
        columns = columns_of([self.first_rows], self._units | stated)
        return TextTable(columns, bool(header.names), self._remarks, self._warnings, [])

    def read(self, lines: list[bytes]) -> pd.DataFrame:
        """The next rows, numbered on from the last. Columns of numbers hold floats, others text."""
        rows = [cells for line in lines if (cells := self._cells_of(line)) is not None]
        index = pd.RangeIndex(self._count - len(rows), self._count)
        columns = [
            pd.Series([row[place] or None for row in rows], index, dtype="str")
            for place in range(len(self._names))
        ]
        if self._numeric is None:
            probes = enumerate(map(numbers.probe, columns))
            self._numeric = [place for place, cells in probes if numbers.holds_numbers(cells)]
        if self._proved_mark is None:
            cells = [row[place] for row in rows for place in self._numeric]
            self._proved_mark = numbers.decimal_mark(cells)
        table = dict(zip(self._names, columns, strict=True))
        for place in self._numeric:
            table[self._names[place]] = self._as_numbers(self._names[place], columns[place])
        return pd.DataFrame(table)

    def _as_numbers(self, name: str, column: pd.Series) -> pd.Series:
        # Once the decimal mark is known, a few garbled cells must not outvote it.
        mark = self._proved_mark or self._presumed_marks.get(name)
        found = numbers.to_numbers(column, [] if mark else numbers.probe(column), mark)
        # A later chunk may be a lone 1.012, which proves nothing, so its reading must not be kept.
        is_opening = name not in self._presumed_marks
        if is_opening or (found.mark and not column.dropna().str.contains("[.,]").all()):
            self._presumed_marks[name] = mark or found.mark
        self._units.setdefault(name, found.unit)
        if found.problem and not found.count:
            self._flaws.add(("comma", name), f"In {name!r}, {found.problem}")
        return pd.Series(found.values, column.index)

    def _cells_of(self, line: bytes) -> list[str] | None:
        """A cell for each column, or None if the line stands for no sample."""
        text = (self._style.as_rows(line) or line).decode(errors="replace").strip(" \n")
        if self.other_header or line in self._known_lines or is_comment(text):
            return None
        separator, width = self._layout.separator, self._layout.width
        cells = split(text.replace("\t", " ") if separator == " " else text, separator)
        if not cells and not self._is_missing_sample(text):
            return None
        if _WORD.search(text) and self._is_message(text, cells):
            first = f"The line {line.decode(errors='replace')[:60]!r} holds no sample"
            self._flaws.add("message", first, 1, "lines", "were skipped")
            return None
        self._count += 1
        return [""] * width if len(cells) > width else cells + [""] * (width - len(cells))

    def _is_missing_sample(self, text: str) -> bool:
        """Whether a line of empty cells takes time. If rows have a time, one without does not."""
        if self._layout.separator in text:
            return not any(map(names_time, self._names))
        return self._blank_is_missing

    def _is_message(self, text: str, cells: list[str]) -> bool:
        """Whether a line with letters is the device's own remark, and not a garbled row."""
        own = [cell for place, cell in enumerate(cells) if place in self._layout.numeric]
        if self._layout.separator == " " and self._layout.width > 1:  # prose has many cells here
            return 2 * sum(map(is_word, own)) >= len(own) and bool(_PROSE.search(text))
        if not any(map(is_word, own)):
            return not own and bool(_PROSE.search(text))
        names = self._layout.header.names
        if len(cells) > 1 and cells != names and all(map(is_word, cells)) and {*cells} & {*names}:
            self.other_header = text
            return True
        if sum(map(is_value, own)) > (self._layout.width > 1 and ":" in cells[0]):
            return False  # it has a value, besides any time that a serial monitor put before it
        return bool(_PROSE.search(text)) or len(cells) < self._layout.width


def _distinct_names(given: list[str]) -> list[str]:
    names: list[str] = []
    for place, name in enumerate(given, start=1):
        names.append(f"{name} ({place})" if name in names else name)
    return names
