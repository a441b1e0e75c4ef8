"""Empatica E4 exports: a folder or zip of CSV files, each headed by its start time and rate."""

import zipfile
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io.source import Channel, Source

_COUNTS_PER_G = 64


def open_export(path: Path) -> Source:
    """Open the BVP and ACC of an export."""
    try:
        root = path if path.is_dir() else zipfile.Path(path)
        if not (root / "BVP.csv").exists():
            raise InputError("there is no BVP.csv in it. Pass an Empatica E4 export.")
        start, fs, bvp = _part(root / "BVP.csv")
        channels = [Channel("BVP", fs, lambda: bvp[:, 0])]
        if (root / "ACC.csv").exists():
            acc_start, acc_fs, acc = _part(root / "ACC.csv")
            channels += [
                Channel(
                    f"ACC {axis}",
                    acc_fs,
                    partial(np.divide, acc[:, column], _COUNTS_PER_G),
                    "g",
                    acc_start - start,
                )
                for column, axis in enumerate("XYZ")
            ]
    except zipfile.BadZipFile:
        raise InputError("the zip is damaged. Download it again.") from None
    return Source(channels, datetime.fromtimestamp(start, UTC))


def _part(path: Path | zipfile.Path) -> tuple[float, float, Floats]:
    try:
        with path.open("rb") as file:
            rows = pd.read_csv(file, header=None, skip_blank_lines=False).to_numpy(np.float64)
        return rows[0, 0], rows[1, 0], rows[2:]
    except (ValueError, IndexError):
        raise InputError(f"{path.name} is empty or damaged. Export it again.") from None
