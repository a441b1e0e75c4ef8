"""From a text file to a table, and on to channels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from sqi_ml.errors import InputError
from sqi_ml.io.clock import source_from_table
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source
from sqi_ml.io.text import numbers, opensignals
from sqi_ml.io.text.content import read_content
from sqi_ml.io.text.layout import Layout, find_layout
from sqi_ml.io.text.rows import split_rows
from sqi_ml.io.text.serial import without_labels
from sqi_ml.io.text.stated import stated_rate

_RATE_TOLERANCE = 0.02


def open_text(path: Path, limits: Limits, *, names: Sequence[str] | None = None) -> Source:
    """List the columns of numbers in a plain or gzipped text file.

    Args:
        names: The columns' names, for a file that has no header.
    """
    warnings: list[str] = []
    with path.open("rb") as stream:
        layout = find_layout(without_labels(read_content(stream, limits, warnings)), warnings)
    devices = opensignals.devices(layout.preamble)
    labels = opensignals.column_names(devices, layout.width) or _labels(layout, names)
    table, typed = _convert(split_rows(layout, limits, warnings), labels, warnings)
    kept = [i for i, label in enumerate(labels[: layout.width]) if label]
    units = {str(labels[i]): layout.header.unit(i) or typed.get(i, "") for i in kept}
    table = table[kept].set_axis([labels[i] for i in kept], axis=1)
    source = source_from_table(table, limits, units)
    source = Source(
        source.channels,
        source.start_time or opensignals.start_time(devices),
        warnings + source.warnings,
    )
    return _with_rate(source, stated_rate(layout.preamble))


def read_table(stream: BinaryIO, limits: Limits) -> pd.DataFrame:
    """Read rows of numbers in place, with NaN for any other cell. Columns are numbered from 0."""
    layout = find_layout(read_content(stream, limits, []), [])
    table, _ = _convert(split_rows(layout, limits, []), _labels(layout, None), [])
    return table.select_dtypes(float).reindex(columns=table.columns)


def _labels(layout: Layout, names: Sequence[str] | None) -> list[str | None]:
    if names and not layout.header.names and len(names) < layout.width:
        raise InputError(
            f"it has {layout.width} columns, but names are given for {len(names)}. "
            "List every column."
        )
    given = [*(layout.header.names or names or ()), *[""] * layout.width][: layout.width]
    return [name or f"column {i + 1}" for i, name in enumerate(given)]


def _convert(
    text: pd.DataFrame, labels: list[str | None], warnings: list[str]
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Turn the columns of numbers into floats, and collect the units typed beside them."""
    probes = {i: numbers.probe(text[i]) for i in range(text.shape[1])}
    probes = {i: cells for i, cells in probes.items() if numbers.holds_numbers(cells)}
    mark = numbers.decimal_mark([cell for cells in probes.values() for cell in cells])
    units = {}
    for i, cells in probes.items():
        found = numbers.to_numbers(text[i], cells, mark)
        text[i], units[i] = found.values, found.unit
        if found.problem and i < len(labels) and labels[i]:
            warnings.append(f"In {labels[i]!r}, {found.problem}.")
    return text, units


def _with_rate(source: Source, fs: float | None) -> Source:
    """Use a stated rate where there is no clock."""
    clocked = [channel.fs for channel in source.channels if channel.fs]
    if fs and not clocked:
        return replace(source, channels=[replace(channel, fs=fs) for channel in source.channels])
    if fs and all(abs(rate / fs - 1) > _RATE_TOLERANCE for rate in clocked):
        source.warnings.append(
            f"The header states {fs:g} Hz, but the time column gives {max(clocked):.4g} Hz. "
            "The time column was used."
        )
    return source
