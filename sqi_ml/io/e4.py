"""Empatica E4 exports: one CSV file for each sensor, headed by its start time and its rate."""

import io
import re
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Channel, Source, parsing
from sqi_ml.io.text import read_table
from sqi_ml.recording import check_rate

PARTS = ("bvp.csv", "acc.csv", "eda.csv", "temp.csv", "hr.csv", "ibi.csv", "tags.csv")

_COUNTS_PER_G = 64
_BVP_FS_HZ = 64
_EPOCH_S = (1e9, 4e9)


def is_bvp(path: Path) -> bool:
    """Whether a file starts as an export's BVP does, even if it was renamed."""
    try:
        with path.open("rb") as file:
            start, fs = _head(file)
    except ValueError:
        return False
    if "bvp" in path.name.lower():
        return fs in (_BVP_FS_HZ, 2 * _BVP_FS_HZ) or (start >= _EPOCH_S[0] and 0 < fs < 1e4)
    return fs == _BVP_FS_HZ and _EPOCH_S[0] <= start < _EPOCH_S[1]


def open_export(bvp_path: Path, limits: Limits, *, alone: bool) -> Source:
    """Open a BVP file, and the ACC file beside it."""
    start, fs, bvp = _part(bvp_path, limits, columns=1)
    with parsing(f"the start time of {bvp_path.name}"):
        source = Source([Channel("BVP", fs, lambda: bvp[:, 0])], datetime.fromtimestamp(start, UTC))
    if alone or "bvp" not in bvp_path.name.lower():
        return source
    wanted = bvp_path.name.lower().replace("bvp", "acc")
    acc_path = next((p for p in bvp_path.parent.iterdir() if p.name.lower() == wanted), None)
    try:
        if acc_path is None:
            raise InputError("there is no ACC.csv beside the BVP.")
        acc_start, acc_fs, acc = _part(acc_path, limits, columns=3)
        if not -len(acc) / acc_fs < acc_start - start < len(bvp) / fs:
            raise InputError(f"{acc_path.name} is from another time than the BVP.")
    except (InputError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        source.warnings.append(f"The acceleration was not read: {cause}")
        return source
    source.channels.extend(
        Channel(
            f"ACC {axis}", acc_fs, partial(np.divide, counts, _COUNTS_PER_G), "g", acc_start - start
        )
        for axis, counts in zip("XYZ", acc.T, strict=True)
    )
    return source


def _part(path: Path, limits: Limits, columns: int) -> tuple[float, float, Floats]:
    limits.check_unpacked(path.stat().st_size)
    empty = InputError(f"{path.name} is empty. Export it again.")
    with path.open("rb") as file, parsing(path.name):
        if not file.peek(1).strip():
            raise empty
        start, fs = _head(file)
        if not file.peek(1):
            raise empty
        file.seek(0)
        file.readline()  # the rate's row stays on top, so that empty rows below it are kept
        rows = read_table(io.BytesIO(file.read()), limits).to_numpy(np.float64)[1:]
    if rows.shape[1] != columns:
        raise InputError(
            f"{path.name} has {rows.shape[1]} columns, not {columns}. Export it again."
        )
    limits.check_channel(len(rows), check_rate(fs))
    return start, fs, rows


def _head(file: BinaryIO) -> tuple[float, float]:
    """The start, which newer exports write as a date in UTC, and the rate."""
    start, rate = (
        re.split("[,;]", file.readline(200).decode("utf-8-sig"))[0].strip('" \r\n')
        for _ in range(2)
    )
    if ":" not in start:
        return float(start), float(rate)
    date = datetime.fromisoformat(start.removesuffix(" UTC"))
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp(), float(rate)
