"""Text whose header lists the channels and their rate, as Biopac's and LabChart's does.

The list does not say whether a date and a time stand before the channels, so the count must.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sqi_ml.errors import InputError
from sqi_ml.io.clock import StatedRate
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.file import File
from sqi_ml.io.source import Source
from sqi_ml.io.table import Column
from sqi_ml.io.text import TextTable

_UNITS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_MOST_TIME_COLUMNS = 2
_PROBE_ROWS = 20_000
_SIX_DIGITS = 2e-5  # to which the header's interval and the times are written


def source_as_listed(
    table: TextTable, names: Sequence[str], units: Mapping[str, str], rate: StatedRate, file: File
) -> Source:
    """Name a table's last columns, and time them by the header's rate.

    The time column is too rounded to give a better one. It is used only if it disagrees, which
    means that rows were removed after the export.

    Args:
        table: The rows below the header.
        names: The channels that the header lists.
        units: Their units, by name.
        rate: The header's rate.
        file: The file that holds them.
    """
    spare = len(table.columns) - len(names)
    numbers = [c for c in table.columns[: max(spare, 0)] if c.holds_numbers and c.head.count()]
    if not (names and 0 <= spare <= _MOST_TIME_COLUMNS and all(map(_rises, numbers))):
        raise InputError(
            f"its header lists {len(names)} channels, but it has {len(table.columns)} columns. "
            "Export it again, with its header, or remove the columns that were added."
        )
    named = table.named([*[None] * spare, *names], units)
    if numbers and (clock := _if_it_disagrees(numbers[-1], rate.fs)):
        return replace(named, columns=[clock, *named.columns]).as_source(file, rate)
    return named.as_source(file, replace(rate, is_binding=True))


def _rises(column: Column) -> bool:
    steps = np.diff(column[:_PROBE_ROWS])
    return bool((steps > 0).sum() > 20 * (steps < 0).sum())


def _if_it_disagrees(time: Column, fs: float) -> Column | None:
    """The column as a clock with a unit, unless it spans what its rows do at this rate."""
    step = usual_step(time[:_PROBE_ROWS])
    first, last = time[:1][0], time[-_PROBE_ROWS:]
    if not (step > 0 and np.isfinite(first + last[-1])):
        return None
    unit = min(_UNITS, key=lambda unit: abs(np.log(step * _UNITS[unit] * fs)))
    steps = np.diff(last)
    rounding = steps.min(where=steps > 0, initial=np.inf) + _SIX_DIGITS * abs(last[-1])
    surplus = last[-1] - first - (len(time) - 1) / fs / _UNITS[unit]
    return replace(time, name="time", unit=unit) if abs(surplus) > 2 * rounding else None
