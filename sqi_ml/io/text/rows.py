"""Splitting the data lines into columns of text, a row for each line."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from sqi_ml.errors import InputError
from sqi_ml.io.limits import Limits
from sqi_ml.io.text.cells import COMMENT
from sqi_ml.io.text.layout import Layout

_COMMENT_LINE = re.compile(rf'\n(?:{COMMENT}|"#"[",;\t]*(?=\n))[^\n]*'.encode())
_PROBE_BYTES = 4096
_MAX_OVERLONG = 0.02


class Flaws:
    """What was wrong in the rows of a file. The first of a kind is told, the rest counted."""

    def __init__(self) -> None:
        self._texts: dict[object, tuple[str, str, str]] = {}
        self._counts: Counter[object] = Counter()

    def add(self, kind: object, first: str, count: int = 0, of: str = "", fate: str = "") -> None:
        """Note a flaw. With a count, its warning ends as in "Such rows (12) were skipped."

        Args:
            kind: Any key. Flaws that share it share one warning.
            first: A sentence about this flaw, without its full stop. Only the first is shown.
            count: How many more there are of this kind.
            of: What is counted, such as "rows".
            fate: What became of them, such as "were skipped".
        """
        self._texts.setdefault(kind, (first, of, fate))
        self._counts[kind] += count

    def warnings(self) -> list[str]:
        """One for each kind."""
        return [
            f"{first}." + f" Such {of} ({self._counts[kind]:,}) {fate}." * (self._counts[kind] > 0)
            for kind, (first, of, fate) in self._texts.items()
        ]


def split_rows(
    body: bytes, layout: Layout, done: int, limits: Limits, flaws: Flaws
) -> pd.DataFrame:
    """The cells of each line, with NaN for an empty one. The rows are numbered from ``done``."""
    body = _tidy(body, layout)
    if not body:
        return pd.DataFrame()
    if (blank := (b"\n" + body).find(b"\n\n")) >= 0:
        row = done + body.count(b"\n", 0, blank) + 1
        flaws.add("blank", f"Empty lines count as missing samples. The first is data row {row}")
    n_lines = body.count(b"\n") + 1
    limits.check_unpacked((done + n_lines) * layout.width)
    table = _regular(body, layout)
    if table is None or len(table) != n_lines:
        table = _ragged(body, layout, n_lines)
    overlong = table.iloc[:, layout.width :].apply(lambda c: c.str.strip() > "").any(axis=1)
    if overlong.any():
        problem = f"Data row {done + overlong.argmax() + 1} has more than {layout.width} cells"
        if overlong.sum() > max(_MAX_OVERLONG * n_lines, 1):
            raise InputError(
                f"{problem}, as do {overlong.sum() - 1:,} more. If numbers have decimal commas, "
                "save the file with semicolons between cells."
            )
        flaws.add("overlong", problem, int(overlong.sum()), "rows", "count as missing samples")
        table[overlong] = None
    table = table.reindex(columns=range(layout.width)).astype("str")
    return table.set_axis(range(done, done + n_lines))


def _tidy(body: bytes, layout: Layout) -> bytes:
    """Drop the lines that stand for no sample. In a single column, an empty line is one."""
    body = b"\n" + body + b"\n"
    if any(mark in body for mark in (b"#", b"%", b"`", b"//")):
        body = _COMMENT_LINE.sub(b"", body)
    if b"\n " in body:
        body = re.sub(rb"\n +(?=\n)", b"", body)
    if layout.separator == " ":
        body = re.sub(rb"[ \t]{2,}|\t", b" ", body).replace(b"\n ", b"\n")
    elif b' "' in body[:_PROBE_BYTES]:
        body = body.replace(layout.separator.encode() + b' "', layout.separator.encode() + b'"')
    if b"\n\n" in body and layout.width > 1:
        body = re.sub(rb"\n\n+", b"\n", body)
    elif b"\n\n" in body and not re.search(rb"[^\n]\n[^\n]", body):  # double spaced
        body = body.replace(b"\n\n", b"\n")
    return body[1:-1]


def _regular(body: bytes, layout: Layout) -> pd.DataFrame | None:
    """The quick way, for lines that all have the same number of cells."""
    first = body[:_PROBE_BYTES].partition(b"\n")[0]
    trailing = first.rstrip(b'" ').endswith(layout.separator.encode())
    for width in range(layout.width, layout.width + 1 + trailing):
        names = list(map(str, range(width)))
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(body + b"\n"),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
            return pd.DataFrame(table.to_pandas().set_axis(range(width), axis=1))
    return None


def _ragged(body: bytes, layout: Layout, n_lines: int) -> pd.DataFrame:
    """Pad short lines, and keep one cell too many of long ones. A stray quote joins no lines."""
    columns = list(range(layout.width + 1))
    text = layout.separator.join(map(str, columns)).encode() + b"\n" + body + b"\n"
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        with suppress(pd.errors.ParserError):
            table = pd.read_csv(
                io.BytesIO(text),
                sep=layout.separator,
                usecols=columns,
                index_col=False,
                dtype="str",
                quoting=quoting,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
            )
            if len(table) == n_lines:
                return table.set_axis(columns, axis=1)
    raise InputError("its lines cannot be split into columns. Save it as CSV.")
