"""``SleepScoring``: the sleep stages and events of a night, in one vocabulary.

Every scoring program has its own names for stages, apneas and arousals. The readers in
``io.sleep_scoring`` pass on each entry as a ``Mark``, under the file's own name. Here those names
are matched to ``STAGES`` and to types of event, so that the analyses in ``sleep`` need not know the
format. Times are in seconds.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

STAGES = ("W", "N1", "N2", "N3", "REM")
SLEEP = STAGES[1:]
UNSCORED = "unscored"
EPOCH_S = 30.0

APNEAS = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea")
HYPOPNEAS = ("hypopnea", "central_hypopnea")
RESPIRATORY = (*APNEAS, *HYPOPNEAS, "rera")

_STAGE_NAMES = {
    "W": "w|wake|awake|wakefulness|[ns]?0",
    "N1": "(n|s|nrem ?)?1",
    "N2": "(n|s|nrem ?)?2",
    "N3": "(n|s|nrem ?)?[34]",
    "REM": "r|rem|5",
    UNSCORED: r"\?|6|9|10|unscored|not scored|movement time|mt",
}
# Elsewhere these two words name events, so they are stages only with their number or as "stage".
_UNSCORED_EPOCH = re.compile(r"(movement 6|artifact 10|(sleep )?stage (m|movement|artifact))")
_TYPE_NAMES = {  # the first match wins
    "artifact": r"art[ie]fact",
    "arousal": r"^(?!.*(effort related|related arousal)).*\barousals?\b",
    "rera": r"\brera\b|effort related|related arousal",
    "central_hypopnea": r"^(?=.*\b(central|mixed)\b).*hypopno?ea",
    # The NSRR's "Unsure" is no doubt, but the tag of a hypopnea with over half of the flow lost.
    "hypopnea": r"hypopno?ea|^unsure$",
    "obstructive_apnea": r"^(?=.*\bobs).*\bapno?ea|^os?a$",
    "central_apnea": r"^(?=.*\bcen).*\bapno?ea|^cs?a$",
    "mixed_apnea": r"^(?=.*\bmix).*\bapno?ea",
    "apnea": r"\bapno?ea",
    "desaturation": r"\bdesat",
    "limb_movement": r"\b(limb|leg) movement|\bp?lms?\b",
    "snore": r"\bsnor",
    "periodic_breathing": r"periodic breathing|cheyne",
    "respiratory_paradox": r"\bparadox",
    "cardiac": r"bradycardia|tachycardia|asystole|atrial fibrillation",
    "marker": r"^lights? (on|off|out)|^rec(ord|ording)? (start|stop|end)|\bposition\b"
    r"|^(beginning|end) of (time in bed|analysis)|^technician note|^reserved selection",
    "measurement": r"^activity$|^(distal|proximal) ph$",
    "unknown": "",
}


class Mark(NamedTuple):
    """One entry of a scoring file: an event or a stage, under the name that the file gives it."""

    name: str
    start_s: float
    duration_s: float
    desaturation_percent: float = math.nan


@dataclass(frozen=True, eq=False)
class SleepScoring:
    """The stages and events of one night, each in time order.

    Attributes:
        stages: ``stage``, ``start_s`` and ``end_s`` of each unbroken stretch of one stage.
        events: ``type``, ``name``, ``start_s``, ``end_s`` and ``desaturation_percent``.
        start_time: The date and time of second 0, if the file has them. Of a file whose date
            is anonymised, only the time.
        warnings: What the reader noticed. They carry over into the result.
        path: The file that it was read from. Results are never saved over it.
    """

    stages: pd.DataFrame
    events: pd.DataFrame
    start_time: datetime | time | None = None
    warnings: tuple[str, ...] = ()
    path: Path | None = None

    @classmethod
    def of(
        cls,
        marks: Iterable[Mark],
        start_time: datetime | time | None = None,
        warnings: Iterable[str] = (),
    ) -> "SleepScoring":
        """Sort marks into stages and events by name. An unfamiliar one gets the type "unknown"."""
        kinds = {"name": "str"} | dict.fromkeys(Mark._fields[1:], "float64")
        table = pd.DataFrame(list(marks), columns=list(Mark._fields)).astype(kinds)
        table = table.sort_values("start_s", kind="stable")
        table["end_s"] = (table["start_s"] + table["duration_s"]).round(6)
        names = table["name"].unique()
        table["stage"] = table["name"].map({name: stage_of(name) for name in names})
        table["type"] = table["name"].map({name: type_of(name) for name in names}).astype("str")
        staged = table["stage"].notna()
        events = table.loc[~staged, ["type", "name", "start_s", "end_s", "desaturation_percent"]]
        stages = _stretches(table[staged])
        return cls(stages, events.reset_index(drop=True), start_time, tuple(warnings))

    def shifted(self, seconds: float) -> "SleepScoring":
        """The same scoring, that much later."""
        stages, events = (
            table.assign(start_s=table["start_s"] + seconds, end_s=table["end_s"] + seconds)
            for table in (self.stages, self.events)
        )
        return replace(self, stages=stages, events=events)


def stage_of(name: str) -> str | None:
    """The stage that a name stands for. A bare number is none, since programs count differently."""
    words = _words(name.partition("|")[0])
    code = re.sub(r"\b(sleep|stage)\b", "", words).strip()
    if words.isdigit():
        return None
    if _UNSCORED_EPOCH.fullmatch(_words(name)):
        return UNSCORED
    return next((stage for stage, names in _STAGE_NAMES.items() if re.fullmatch(names, code)), None)


def type_of(name: str) -> str:
    """The type of event that a name stands for, such as ``hypopnea``, or ``unknown``."""
    words = _words(name.partition("|")[0])
    return next(kind for kind, pattern in _TYPE_NAMES.items() if re.search(pattern, words))


def _words(name: str) -> str:
    return re.sub(r"[^a-z0-9?]+", " ", name[:200].lower()).strip()


def _stretches(marks: pd.DataFrame) -> pd.DataFrame:
    """Join successive marks of one stage into stretches, and drop the unscored ones.

    A mark ends where the next starts, at the latest. One with no duration lasts until then.
    """
    next_s = marks["start_s"].shift(-1)
    open_end_s = next_s.fillna(marks["start_s"] + EPOCH_S)
    end_s = marks["end_s"].where(marks["duration_s"] > 0, open_end_s).clip(upper=next_s)
    marks = marks.assign(end_s=end_s)[(marks["stage"] != UNSCORED) & (end_s > marks["start_s"])]
    before = marks.shift()
    opens = (marks["stage"] != before["stage"]) | (marks["start_s"] > before["end_s"] + 1e-3)
    joined = marks.groupby(opens.cumsum()).agg({"stage": "first", "start_s": "min", "end_s": "max"})
    return joined.astype({"stage": "str"}).reset_index(drop=True)
