"""Delimited text."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError
from sqi_ml.io.clock import source_from_table
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source


def open_text(
    path: Path, limits: Limits = Limits(), *, names: Sequence[str] | None = None
) -> Source:
    """List the columns of a CSV file."""
    try:
        table = pd.read_csv(
            path, skip_blank_lines=False, dtype=np.float64, names=names, sep="\t" if names else ","
        )
    except ValueError as error:
        raise InputError(f"expected a header and rows of numbers ({error}).") from None
    return source_from_table(table, limits)


def read_table(stream: BinaryIO, limits: Limits) -> pd.DataFrame:
    """Read rows of numbers."""
    return pd.read_csv(stream, header=None, skip_blank_lines=False, dtype=np.float64)
