"""The CSV files of results: how a table is written, and read back with the same values."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sqi_ml.errors import InputError
from sqi_ml.wall_clock import offset_text

_UNITS = ("_s", "_ms", "_ms2", "_bpm", "_fraction", "_percent", "_nu")
_MANY_ROWS, _ROWS_AT_ONCE = 400, 50_000
_PLAIN_SIZES = (1e-3, 1e6)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path | io.BufferedIOBase) -> None:
    """Write ``true`` and ``false``, empty cells for the unknown, and text that is no formula."""
    cells = {}
    for name, column in table.items():
        if pd.api.types.is_bool_dtype(column):
            cells[name] = column.map({True: "true", False: "false"})
        elif column.dtype.kind == "M":
            cells[name] = iso_texts(column)
        elif column.dtype == "str":
            cells[name] = column.map(as_text, na_action="ignore")
        else:
            cells[name] = column
    if len(table) < _MANY_ROWS or len(cells) < 2 or not all(map(_needs_no_quotes, cells.values())):
        pd.DataFrame(cells, copy=False).to_csv(path, index=False, lineterminator="\n")
        return
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(cells)
    with path.open("wb") if isinstance(path, Path) else nullcontext(path) as file:
        file.write(header.getvalue().encode())
        for first in range(0, len(table), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            file.write(_as_lines([column.iloc[rows] for column in cells.values()]))


def _needs_no_quotes(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind in "iuf":
        return True
    words = pa.array(column.dropna().astype("str"))
    return not pc.any(pc.match_substring_regex(words, '[,"\r\n]')).as_py()


def _as_lines(columns: list["pd.Series[Any]"]) -> bytes:
    """The very bytes that pandas writes of such rows, which Arrow makes several times as fast."""
    cells = map(_as_cells, columns)
    lines: list[str] = pc.binary_join_element_wise(*cells, ",", null_handling="replace").to_pylist()
    return "\n".join([*lines, ""]).encode()


def _as_cells(column: "pd.Series[Any]") -> Any:
    if column.dtype not in (np.float32, np.float64):
        return pa.array(column if column.dtype.kind in "iu" else column.astype("str")).cast(
            "string"
        )
    values = column.to_numpy()
    texts = pa.array(values, from_pandas=True).cast("string")
    texts = pc.if_else(
        values == np.trunc(values), pc.binary_join_element_wise(texts, ".0", ""), texts
    )
    # The two libraries turn to exponents at different sizes, and write them differently.
    size = np.abs(values)
    is_extreme = (size >= _PLAIN_SIZES[1]) | ((size > 0) & (size < _PLAIN_SIZES[0]))
    if not is_extreme.any():
        return texts
    return pc.replace_with_mask(
        texts, is_extreme, pa.array(values[is_extreme].astype(str), "string")
    )


def iso_texts(times: "pd.Series[Any]") -> "pd.Series[Any]":
    """Times in ISO 8601 to the millisecond, each with its offset from UTC if they have a zone."""
    local = times.dt.tz_localize(None).to_numpy("datetime64[ms]")
    texts = pd.Series(pa.array(local).cast(pa.string()).to_pandas().array, times.index)
    texts = texts.str.replace(" ", "T", n=1)
    if times.dt.tz is None:
        return texts
    offset = local - times.dt.tz_convert(None).to_numpy("datetime64[ms]")
    codes, minutes = pd.factorize(offset.astype("timedelta64[m]").astype("int64"))
    zones = list(map(offset_text, minutes))
    return texts + pd.Series(pd.array(zones, dtype="str").take(codes), times.index)


def read_csv(path: Path, types: Mapping[str, Any]) -> pd.DataFrame:
    """Read what ``write_csv`` wrote, also after a spreadsheet has saved it again.

    Args:
        path: The file.
        types: The type of each column that does not hold float64, if the file has that column. A
            column of text or booleans that the user added stays as it is.
    """
    try:
        data = path.read_bytes()
        text = decode(gzip.decompress(data) if path.suffix == ".gz" else data)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is damaged or cut short. Copy it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Copy it again.") from None
    header, last_row = text.partition("\n")[0], text.rpartition("\n")[2]
    separator = max(",;\t", key=header.count)
    try:
        if last_row and last_row.count(separator) < header.count(separator):
            raise ValueError("its last row is cut short")
        has_decimal_comma = separator != "," and re.search(r"\d,\d", text) is not None
        table = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            decimal="," if has_decimal_comma else ".",
            dtype={name: "str" if _is_text(kind) else kind for name, kind in types.items()},
            keep_default_na=False,
            na_values=[""],
            index_col=False,
            low_memory=False,
        )
        return pd.DataFrame({name: _typed(table[name], types.get(name)) for name in table.columns})
    except (ValueError, TypeError) as error:
        cause = str(error).strip()[:200]
        raise InputError(f"{path} is damaged ({cause}). Copy it again.") from None


def decode(data: bytes) -> str:
    """Text from UTF-8 or UTF-16, or else from Windows' Western code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def as_text(cell: str) -> str:
    """Mark text that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    """Undo ``as_text``, and trim."""
    cell = cell.strip()
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell


def _is_text(kind: Any) -> bool:
    return isinstance(kind, pd.CategoricalDtype) or kind == "str"


def _typed(column: "pd.Series[Any]", kind: Any) -> "pd.Series[Any]":
    if isinstance(kind, pd.CategoricalDtype):
        unknown = column[column.notna() & ~column.isin(kind.categories)]
        if len(unknown):
            raise ValueError(f"{unknown.iloc[0]!r} is no value of {column.name}")
        return column.astype(kind)
    if kind == "str":
        return column.map(from_text, na_action="ignore").astype("str")
    if kind:
        return column.astype(kind)
    is_measure = str(column.name).endswith(_UNITS) or str(column.name).startswith("p_")
    if is_measure or column.isna().all() or column.dtype.kind in "if":
        return column.astype("float64")
    return column.map(from_text, na_action="ignore") if column.dtype == "str" else column
