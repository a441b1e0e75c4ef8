"""The tables of a result, embedded in its page so that a reader can save them.

Each is the very CSV of the result's folder, compressed with gzip, which browsers can undo.
"""

import base64
import gzip
import io
from dataclasses import dataclass

import pandas as pd

from sqi_ml.assessment import Assessment
from sqi_ml.io.csv_tables import write_csv

BUDGET_BYTES = 2_500_000
"""For all tables together, compressed. It holds the pulses of about 14 hours."""

_SAMPLE_ROWS = 2000
_SURELY_TOO_LARGE = 1.25  # an estimate from the first rows is seldom this far off


@dataclass(frozen=True)
class Download:
    """One table of a result.

    Attributes:
        name: The name of its CSV file, without the extension.
        rows: How many rows it has.
        gzipped: Its CSV, or None if that does not fit within ``BUDGET_BYTES``.
    """

    name: str
    rows: int
    gzipped: bytes | None

    @property
    def packed(self) -> str | None:
        """``gzipped`` as base64, which a page can hold."""
        return base64.b64encode(self.gzipped).decode("ascii") if self.gzipped else None


def downloads(result: Assessment) -> list[Download]:
    """Every table, in the result's order. The smallest have the first claim on the budget."""
    tables, room_bytes, gzipped = result.tables, BUDGET_BYTES, {}
    for name in sorted(tables, key=lambda name: tables[name].size):
        if compressed := _compressed_within(tables[name], room_bytes):
            room_bytes -= len(compressed)
            gzipped[name] = compressed
    return [Download(name, len(table), gzipped.get(name)) for name, table in tables.items()]


def _compressed_within(table: pd.DataFrame, room_bytes: int) -> bytes | None:
    """Writing a long table takes seconds, so a sample first shows whether it can fit at all."""
    if len(table) > 10 * _SAMPLE_ROWS:
        estimate_bytes = len(_compressed(table.head(_SAMPLE_ROWS))) * len(table) / _SAMPLE_ROWS
        if estimate_bytes > _SURELY_TOO_LARGE * room_bytes:
            return None
    compressed = _compressed(table)
    return compressed if len(compressed) <= room_bytes else None


def _compressed(table: pd.DataFrame) -> bytes:
    csv = io.BytesIO()
    write_csv(table, csv)
    return gzip.compress(csv.getvalue(), compresslevel=5, mtime=0)
