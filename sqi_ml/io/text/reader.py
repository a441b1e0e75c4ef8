"""From a text file to a table, and on to channels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io.clock import StatedRate, source_from_table
from sqi_ml.io.file import File
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source
from sqi_ml.io.table import Column, columns_of
from sqi_ml.io.text import numbers
from sqi_ml.io.text.layout import Layout, find_layout
from sqi_ml.io.text.rewriting import as_table
from sqi_ml.io.text.rows import Flaws, split_rows
from sqi_ml.io.text.stated import stated_rate

_RECENT_ROWS = 200


@dataclass(frozen=True, eq=False)
class TextTable:
    """The table in a text.

    Attributes:
        columns: Numbers as floats, and anything else as text. Without a header they are called
            ``column 1`` and so on.
        has_header: Whether the text names them.
        preamble: Every line above the data.
    """

    columns: list[Column]
    has_header: bool
    preamble: list[str]
    warnings: list[str]
    explanations: list[str]

    def named(self, names: Sequence[str | None], units: Mapping[str, str] = {}) -> "TextTable":
        """The first columns under other names. Those named None, and any further, are dropped."""
        columns = [
            replace(column, name=name, unit=units.get(name, column.unit))
            for column, name in zip(self.columns, names, strict=False)
            if name is not None
        ]
        return replace(self, columns=columns)

    def as_source(self, file: File, rate: StatedRate | None = None) -> Source:
        """Its channels. Unless a rate is given, one that is written above the data counts."""
        if rate is None and (fs := stated_rate(self.preamble, [c.name for c in self.columns])):
            rate = StatedRate(fs)
        source = source_from_table(self.columns, file, rate)
        return replace(
            source,
            warnings=self.warnings + source.warnings,
            explanations=self.explanations + source.explanations,
        )


def open_text(file: File) -> Source:
    """List the columns of numbers in a plain or gzipped text file."""
    return read_table(file).as_source(file)


def read_table(file: File, skip_lines: int = 0) -> TextTable:
    """Read the table in a text file, below any lines that the caller has dealt with."""
    warnings: list[str] = []
    return table_in(file.blocks(warnings, skip_lines), file.limits, warnings)


def table_in(blocks: Iterator[bytes], limits: Limits, warnings: list[str]) -> TextTable:
    """Like ``read_table``, for blocks of lines that the caller has filtered."""
    explanations: list[str] = []
    blocks = as_table(blocks, explanations)
    first = next(blocks)
    layout = find_layout(first, warnings)
    converter = _Converter(layout, limits)
    blocks = chain([first[layout.start :]], blocks)
    del first
    columns = columns_of(
        converter.rows_of(block, is_last=following is None)
        for block, following in pairwise(chain(blocks, [None]))
        if block is not None
    )
    if not columns:
        raise InputError("there are no rows of numbers below the header. Export it again.")
    columns = [
        replace(column, unit=layout.header.unit(place) or converter.units.get(place, ""))
        for place, column in enumerate(columns)
    ]
    warnings += converter.flaws.warnings()
    explanations.append(layout.describe(len(columns[0])))
    return TextTable(columns, bool(layout.header.names), layout.preamble, warnings, explanations)


class _Converter:
    """Turns successive blocks of lines into rows. The first block says which columns are numbers.

    Attributes:
        units: Those that were typed beside the numbers, by column.
    """

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self.flaws = Flaws()
        self.units: dict[int, str] = {}
        self._layout, self._names, self._limits = layout, layout.names, limits
        self._numeric: list[int] = []
        self._file_mark: str | None = None
        self._marks: dict[int, str] = {}  # the decimal mark that each column was first read with
        self._done = 0

    def rows_of(self, block: bytes, *, is_last: bool) -> pd.DataFrame:
        body = self._layout.without_footer(block) if is_last else block.removesuffix(b"\n")
        text = split_rows(body, self._layout, self._done, self._limits, self.flaws)
        if text.empty:
            return text
        places = self._numeric if self._done else range(text.shape[1])
        probes = {place: numbers.probe(text[place]) for place in places}
        if self._done == 0:
            self._numeric = [i for i, cells in probes.items() if numbers.holds_numbers(cells)]
        cells = [cell for place in self._numeric for cell in probes[place]]
        self._file_mark = self._file_mark or numbers.decimal_mark(cells)
        rows = text.copy(deep=False)
        for place in self._numeric:
            rows[place] = self._as_numbers(place, text[place], probes[place])
        if is_last and block.endswith(body[-1:]) and len(rows) > _RECENT_ROWS:
            self._blank_a_cut_cell(text, rows)
        self._done += len(rows)
        return rows.set_axis(self._names, axis=1)

    def _as_numbers(self, place: int, column: pd.Series, cells: list[str]) -> Floats:
        found = numbers.to_numbers(column, cells, self._marks.get(place, self._file_mark))
        self.units.setdefault(place, found.unit)
        where = f"In {self._names[place]!r}"
        if found.problem:
            problem = f"{where}, {found.problem}"
            self.flaws.add(place, problem, found.count, "cells", "count as missing")
        if found.mark and self._marks.setdefault(place, found.mark) != found.mark:
            self.flaws.add(
                ("mark", place),
                f"{where}, the decimal mark seems to change at data row {self._done + 1}, so the "
                "values may leap by a factor of 1000. Save the numbers without thousands marks",
            )
        return found.values

    def _blank_a_cut_cell(self, text: pd.DataFrame, rows: pd.DataFrame) -> None:
        """A logger that dies within a line leaves a number that is too short, and far off."""
        place = text.shape[1] - 1
        cells = text[place].iloc[-2:].fillna("")
        if place not in self._numeric or not 0 < len(cells.iloc[1]) < len(cells.iloc[0]):
            return
        steps = np.abs(np.diff(rows[place].to_numpy()[-_RECENT_ROWS:]))
        if steps[-1] > 3 * np.fmax.reduce(steps[:-1]) > 0:
            rows.loc[rows.index[-1], place] = np.nan
            row = rows.index[-1] + 1
            self.flaws.add(
                "cut", f"The last cell, in data row {row}, is cut short and was not used"
            )
