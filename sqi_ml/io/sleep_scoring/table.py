"""Scoring as a CSV table, with a row for each event or stage."""

import re
from pathlib import Path
from typing import NamedTuple

from sqi_ml.events import Mark, SleepScoring
from sqi_ml.io.sheet import HEADER_LINES, Sheet

_NAMES = ("event", "name", "description", "annotation", "label", "type", "trial_type", "stage")
_SECONDS = ("_s", " s", " (s)", " [s]", "")
_STARTS, _DURATIONS, _ENDS = (
    [word + unit for unit in _SECONDS for word in words]
    for words in (("start", "onset"), ("duration",), ("end", "stop"))
)
_DEPTH = "desaturation_percent"


class Columns(NamedTuple):
    """What a table calls its three columns. ``length`` holds a duration or an end."""

    name: str
    start: str
    length: str


def columns(head: str) -> Columns | None:
    """The columns of a scoring table, if this is how one starts."""
    for line in head.lower().splitlines()[:HEADER_LINES]:
        cells = {cell.strip().strip('"').strip() for cell in re.split(r"[,;\t|]", line)}
        found = [
            [n for n in names if n in cells] for names in (_NAMES, _STARTS, _DURATIONS + _ENDS)
        ]
        if all(found):
            return Columns(*(names[0] for names in found))
    return None


def read_table(path: Path, named: Columns) -> SleepScoring:
    """Read a table whose times are seconds from the start of the recording."""
    sheet = Sheet(path, named)
    start_s, length_s = sheet.numbers(named.start), sheet.numbers(named.length)
    duration_s = length_s - start_s if named.length in _ENDS else length_s
    sheet.refuse(duration_s < 0, named.length, "puts the end before the start. Correct it")
    depth = [sheet.numbers(_DEPTH, required=False).abs()] if _DEPTH in sheet.header else []
    return SleepScoring.of(map(Mark, sheet.rows[named.name], start_s, duration_s, *depth))
