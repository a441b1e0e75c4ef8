"""Polar Sensor Logger, which saves the acceleration in a file beside the PPG's."""

import re
from dataclasses import replace
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.io.file import File
from sqi_ml.io.source import Source, why_left_out
from sqi_ml.io.text import open_text

_FIRST_ROW = re.compile(rb"Phone timestamp;sensor timestamp \[ns\];.*\n[^;\n]*;(\d{1,20});")
_SAME_SESSION_S = 600


def parts(path: Path) -> list[Path]:
    """The ``_ACC`` file of a ``_PPG`` file."""
    return [path.with_name(path.name.replace("_PPG.", "_ACC."))] * ("_PPG." in path.name)


def open_logger_file(file: File) -> Source:
    """Open a file, and add the acceleration, aligned by the sensor's own clock."""
    source = open_text(file)
    beside = next(filter(Path.is_file, parts(file.path) if file.top else []), None)
    if beside is None or (start_ns := _start_ns(file.path)) is None:
        return source
    try:
        acc_start_ns = _start_ns(beside)
        if acc_start_ns is None or abs(acc_start_ns - start_ns) > _SAME_SESSION_S * 1e9:
            raise InputError("it is empty, or does not start with the PPG.")
        acc = open_text(file.beside(beside))
    except (InputError, OSError) as error:
        cause = why_left_out(error)
        source.warnings.append(f"The acceleration in {beside.name} was ignored: {cause}")
        return source
    axes = [replace(axis, start_s=(acc_start_ns - start_ns) / 1e9) for axis in acc.channels]
    source.warnings.extend(f"{beside.name}: {warning}" for warning in acc.warnings)
    return replace(source, channels=[*source.channels, *axes])


def _start_ns(path: Path) -> int | None:
    with path.open("rb") as file:
        found = _FIRST_ROW.search(file.read(1000))
    return int(found[1]) if found else None
