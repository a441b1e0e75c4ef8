"""From a path to a Recording, whatever the format."""

import os
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.io import e4, edf, text
from sqi_ml.io.choose import choose
from sqi_ml.io.source import Source
from sqi_ml.recording import Recording


def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    ppg: str | None = None,
    ecg: str | None = None,
) -> Recording:
    """Read a recording, with its acceleration and ECG if it has them.

    Args:
        path: A file or export folder, in any format of docs/formats.md.
        fs: The PPG's rate in Hz, for a file that does not state it.
        ppg: The PPG channel's name, where it cannot be told from the names.
        ecg: The ECG channel's name, or ``"none"`` to leave the ECG out.

    Raises:
        InputError: The file cannot be read, or its PPG or rate is unclear.
    """
    path = Path(path)
    try:
        return choose(_open(path), path.name, fs=fs, ppg=ppg, ecg=ecg)
    except InputError as error:
        raise type(error)(f"{path.name}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _open(path: Path) -> Source:
    if path.is_dir() or path.suffix.lower() == ".zip":
        return e4.open_export(path)
    if path.stat().st_size == 0:
        raise InputError("the file is empty. Export or copy it again.")
    return edf.open_edf(path) if path.suffix.lower() == ".edf" else text.open_text(path)
