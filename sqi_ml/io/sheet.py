"""Small tables that people edit by hand, with errors that name the file and the row."""

import csv
import io
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError
from sqi_ml.io.csv_tables import decode, from_text

HEADER_LINES = 20
"""The header must be among so many first lines."""

_FLAGS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}


class NoHeaderError(InputError):
    """None of a file's first lines names the columns that were asked for."""


class Sheet:
    """A delimited file with named columns, however a spreadsheet saved it.

    Args:
        path: The file.
        columns: The names that its header must have, in lower case. It may have others too.
        optional: Whether a file that is absent or empty counts as one without rows.
        allow_empty: Whether the cells of those columns may be empty.

    Attributes:
        rows: Trimmed text under lower-case column names, indexed by line number.
        separator: The character between cells.
        header: The header's cells, in lower case, and ``header_line`` its line number.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        *,
        optional: bool = False,
        allow_empty: bool = False,
    ) -> None:
        self.path = path
        self.separator, self.header, self.header_line = ",", list(columns), 1
        self.rows = pd.DataFrame(columns=self.header, dtype="str")
        if optional and (not path.exists() or path.stat().st_size == 0):
            return
        try:
            self._parse(decode(path.read_bytes()), columns)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV table ({error}). Save it as CSV.") from None
        for column in () if allow_empty else columns:
            self.refuse(self.rows[column] == "", column, "is empty. Fill it in, or delete the row")

    def refuse(self, wrong: "pd.Series[bool]", column: str, problem: str) -> None:
        """Raise for the first row where ``wrong`` holds."""
        if wrong.any():
            line, value = wrong.idxmax(), self.rows[column][wrong].iloc[0][:200]
            raise InputError(f"{self.path}, row {line}: {column} {value!r} {problem}.")

    def numbers(self, column: str, *, required: bool = True) -> "pd.Series[float]":
        """A column as finite numbers, with a decimal point or comma."""
        text = self.rows[column]
        if self.separator == ",":
            grouped = text.str.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
            self.refuse(grouped, column, "has a thousands mark. Save the numbers without")
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(np.float64)
        wrong = ~(values.abs() < np.inf) & ((text != "") | required)
        self.refuse(wrong, column, "is not a number. Correct it")
        return values

    def flags(self, column: str) -> "pd.Series[bool]":
        """A column of 1 and 0, or true and false."""
        values = self.rows[column].str.lower().map(_FLAGS)
        self.refuse(values.isna(), column, "is neither 1 nor 0. Correct it")
        return values.astype(bool)

    def _parse(self, text: str, columns: Sequence[str]) -> None:
        for separator in ",;\t|":
            reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator)
            for cells in islice(reader, HEADER_LINES):
                header = [cell.strip().lower() for cell in cells]
                if set(columns) <= set(header):
                    self.separator, self.header = separator, header
                    self.header_line = reader.line_num
                    lines = ((reader.line_num, list(map(from_text, row))) for row in reader)
                    self.rows = _frame(header, dict(lines), self.path)
                    return
        raise NoHeaderError(f"{self.path} needs a header row with the columns {','.join(columns)}.")


def _frame(header: list[str], lines: dict[int, list[str]], path: Path) -> pd.DataFrame:
    named = [name for name in header if name]
    if len(set(named)) < len(named):
        raise InputError(f"{path} has two columns of the same name. Rename one.")
    width = len(header)
    rows = {}
    for line, cells in lines.items():
        if not any(cells) or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: more cells than the header has. Quote text that holds the "
                "separator."
            )
        rows[line] = (cells + [""] * width)[:width]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype="str")[named]
