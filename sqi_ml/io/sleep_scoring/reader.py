"""From a path to a SleepScoring. The format is told from the content."""

import os
from dataclasses import replace
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.events import Mark, SleepScoring
from sqi_ml.io.csv_tables import decode
from sqi_ml.io.formats.edf import holds_signals, read_annotations
from sqi_ml.io.sleep_scoring import markup, table
from sqi_ml.recording import MAX_DURATION_S

_HEAD_BYTES = 8192
_EDF_STARTS = (b"0       ", b"\xffBIOSEMI")


def read_scoring(path: str | os.PathLike[str]) -> SleepScoring:
    """Read the stages and events of a night, from any format of docs/sleep.md.

    Raises:
        InputError: The file cannot be read, or is no scoring file.
    """
    path = Path(path)
    try:
        scoring = _read(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    for spans in (scoring.stages, scoring.events):
        if (spans[["start_s", "end_s"]].abs() > MAX_DURATION_S).any(axis=None):
            raise InputError(
                f"{path} has times over {MAX_DURATION_S / 86_400:g} days from its start. Give "
                "them in seconds from the start of the recording."
            )
    return replace(scoring, path=path.absolute())


def read_own_scoring(recording: Path | None) -> SleepScoring:
    """The annotations inside a recording's file. They are empty unless it is EDF+ or BDF+."""
    if recording and recording.is_file() and _head(recording).startswith(_EDF_STARTS):
        return read_scoring(recording)
    return SleepScoring.of([])


def is_scoring(path: Path) -> bool:
    """Whether a file holds scoring and no signals, judged from its first few kilobytes."""
    try:
        head = _head(path)
        if head.startswith(_EDF_STARTS):
            return not holds_signals(path)
    except (OSError, InputError):
        return False
    text = decode(head)
    return any(f"<{root}" in text for root in markup.ROOTS) or table.columns(text) is not None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _read(path: Path) -> SleepScoring:
    head = _head(path)
    if head.startswith(_EDF_STARTS):
        return _read_edf(path)
    text = decode(head)
    if text.lstrip().startswith("<"):
        return markup.read_xml(path)
    if columns := table.columns(text):
        return table.read_table(path, columns)
    raise InputError(
        f"{path} is not a scoring file. Pass NSRR or Profusion XML, EDF+ annotations, or a CSV "
        "with the columns event,start_s,duration_s."
    )


def _read_edf(path: Path) -> SleepScoring:
    try:
        found = read_annotations(path)
    except InputError as error:
        raise error.about(path.name) from None
    return SleepScoring.of(
        (Mark(*entry) for entry in found.entries), found.start_time, found.warnings
    )
