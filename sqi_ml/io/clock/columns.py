"""Telling a table's time columns and counters from its signals."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.io.clock import dates
from sqi_ml.io.clock.stamps import Stamps, UnclearClockError
from sqi_ml.io.clock.units import from_numbers, names_time, words

_PROBE_ROWS = 2000
_UNNAMED = re.compile(r"column \d+|x|", re.IGNORECASE)
_COUNTER_WORDS = frozenset(
    {"sample", "samples", "index", "idx", "count", "counter", "seq", "nseq", "sequence", "row"}
    | {"frame", "number", "num", "no", "nr", "id", "n", "i", "column", "unnamed", "level", "x"}
)
_HUGE = 1e100


@dataclass(eq=False)
class Columns:
    """A table's columns by role.

    Attributes:
        unclear: Why each column that is named like a clock cannot serve as one.
        counter: Sample numbers, which show lost rows but give no rate.
    """

    signals: dict[str, Floats] = field(default_factory=dict)
    clocks: dict[str, Stamps] = field(default_factory=dict)
    unclear: dict[str, str] = field(default_factory=dict)
    counter: Floats | None = None


def sort_columns(table: pd.DataFrame, units: Mapping[str, str]) -> Columns:
    """Give each column its role. Text that is not a time is left out."""
    found = Columns()
    days = next((c for _, c in table.items() if _written_like(c, dates.DATE)), None)
    for place, (label, column) in enumerate(table.items()):
        name = str(label)
        while name in found.signals or name in found.clocks:
            name += f" ({place + 1})"
        try:
            if column.dtype.kind in "iuf":
                values = column.to_numpy(np.float64, na_value=np.nan)
                values = np.where(np.abs(values) < _HUGE, values, np.nan)
                _add_numbers(found, name, units.get(name, ""), values, alone=table.shape[1] == 1)
            elif column.dtype.kind in "mM" and column.count() > 1:
                found.clocks[name] = dates.from_datetimes(column.reset_index(drop=True))
            elif _written_like(column, dates.STAMP):
                found.clocks[name] = dates.from_text(column, days)
            elif names_time(name) and column is not days and column.count():
                example = str(column.dropna().iloc[0])[:40]
                found.unclear[name] = f"holds {example!r}, which is not a time"
        except UnclearClockError as error:
            found.unclear[name] = str(error)
    return found


def _add_numbers(found: Columns, name: str, unit: str, values: Floats, *, alone: bool) -> None:
    known = values[np.isfinite(values)]
    steps = np.diff(known[:_PROBE_ROWS])
    if names_time(name):
        if len(known) > 1 and _runs_one_way(np.diff(known), 0.7):
            found.clocks[name] = from_numbers(name, unit, values)
        elif alone or len(words(name)) > 2 or len(name) < 3:
            found.signals[name] = values
        else:
            raise UnclearClockError("does not rise from row to row")
    elif alone or len(steps) < 2:
        found.signals[name] = values
    elif set(words(name)) <= _COUNTER_WORDS and np.mean(steps == 1) > 0.8:
        found.counter = values
    elif _UNNAMED.fullmatch(name) and (steps > 0).sum() > 4 and _runs_one_way(steps, 0.99):
        _add_unnamed(found, name, values)
    else:
        found.signals[name] = values


def _add_unnamed(found: Columns, name: str, values: Floats) -> None:
    """The first unnamed column that only ever rises is the time."""
    if found.clocks or found.unclear or not _runs_one_way(np.diff(values), 0.99):
        found.signals[name] = values
    else:
        found.clocks[name] = from_numbers(name, "", values)


def _runs_one_way(steps: Floats, share: float) -> bool:
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(up, down) >= max(share * (up + down), 1))


def _written_like(column: pd.Series, pattern: str) -> bool:
    if column.dtype.kind != "O":
        return False
    cells = [str(cell).strip(" '") for cell in column.dropna().iloc[:50]]
    return 2 * sum(bool(re.fullmatch(pattern, cell, re.ASCII)) for cell in cells) > len(cells)
