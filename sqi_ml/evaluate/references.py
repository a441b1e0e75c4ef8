"""The reference heartbeats of a corpus: from whatever its owner has, and on the PPG's clock.

A record's heartbeats come from its rows in ``reference_r_peaks.csv``, from a second file, or from
its own ECG. Heartbeats on another clock look like a PPG that is always wrong, and would teach and
score just that. So each record's are checked against its pulses, and moved or left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from rich.progress import Progress

from sqi_ml._arrays import Floats
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.ecg import clocks, find_heartbeats
from sqi_ml.ecg.pairing import LIKENESS
from sqi_ml.errors import InputError
from sqi_ml.io.corpus import Corpus, Record
from sqi_ml.io.heartbeat_files import ListedBeats, read_heartbeat_file
from sqi_ml.model.scorer import Channels
from sqi_ml.pipeline.assess import without_useless_signals
from sqi_ml.pipeline.pulses import find_pulses
from sqi_ml.pipeline.second_ecg import clear_pulses_s
from sqi_ml.recording import Recording, Signal

AS_GIVEN, MOVED, UNCHECKED, LEFT_OUT = "as given", "moved", "unchecked", "left out"

_TABLE, _OWN_ECG = "reference_r_peaks.csv", "its own ECG"
_NO_BEATS = pd.DataFrame({"time_s": np.empty(0), "certain": np.empty(0, dtype=bool)})
_NAMES_SHOWN = 20
_ALIKE = 0.9  # the least likeness to those before it of a pulse that is plain to see


@dataclass(frozen=True, eq=False)
class Reference:
    """What became of one record's heartbeats.

    Attributes:
        record: The record, with those that may be used as its ``r_peaks``.
        source: In words, where they came from.
        outcome: ``AS_GIVEN``, ``MOVED``, ``UNCHECKED`` or ``LEFT_OUT``.
        why: The reason for one of the last two.
        stretches: How their clock relates to the PPG's, as far as that was found.
        pulse_s: The clear pulses by which that was judged.
        heartbeat_s: The heartbeats as they were given.
    """

    record: Record
    source: str
    outcome: str
    why: str = ""
    stretches: Sequence[clocks.Stretch] = ()
    pulse_s: Floats = field(default_factory=lambda: np.empty(0))
    heartbeat_s: Floats = field(default_factory=lambda: np.empty(0))

    def misses_s(self) -> Floats:
        """How late each clear pulse is for its heartbeat. NaN outside the stretches."""
        misses_s = np.full(len(self.pulse_s), np.nan)
        for stretch in self.stretches:
            inside = stretch.holds(self.pulse_s)
            misses_s[inside] = stretch.misses_s(self.pulse_s[inside], self.heartbeat_s)
        return misses_s

    def describe(self) -> dict[str, Any]:
        """Its row in a report. The offset and drift are what was added, in the longest stretch."""
        offset_s = drift_ppm = None if self.outcome == LEFT_OUT else 0.0
        if self.outcome == MOVED:
            main = max(self.stretches, key=lambda stretch: int(stretch.holds(self.pulse_s).sum()))
            offset_s, drift_ppm = main.offset_s - clocks.USUAL_LAG_S, 1e6 * main.drift
        hits = np.abs(self.misses_s()) <= clocks.TOLERANCE_S
        return {
            "corpus": self.record.corpus,
            "record": self.record.name,
            "source": self.source,
            "outcome": self.outcome,
            "why": self.why,
            "offset_s": offset_s and round(offset_s, 3),
            "drift_ppm": drift_ppm and round(drift_ppm, 1),
            "n_stretches": len(self.stretches),
            "n_heartbeats": len(self.record.r_peaks),
            "matched_fraction": round(float(hits.mean()), 4) if self.stretches else None,
        }


def with_references(
    corpora: Sequence[Corpus], bars: Progress
) -> tuple[list[Corpus], list[Reference]]:
    """The corpora with each record's ``r_peaks`` ready for use, and what was done to get them."""
    ready, references = [], []
    for corpus in corpora:
        # A table of R peaks that lacks a record is taken to do so on purpose.
        uses_own_ecg = all(record.r_peaks.empty for record in corpus.records)
        records = bars.track(corpus.records, description=f"Aligning {corpus.name}")
        found = [one for record in records if (one := _reference_of(record, uses_own_ecg))]
        doubted = {(UNCHECKED, one.source) for one in found if one.outcome == MOVED}
        found = [_doubted(one) if (one.outcome, one.source) in doubted else one for one in found]
        by_name = {one.record.name: one.record for one in found}
        ready.append(replace(corpus, records=[by_name.get(r.name, r) for r in corpus.records]))
        references += found
    return ready, references


def reference_warnings(references: Sequence[Reference]) -> list[str]:
    """A sentence for each corpus and kind of trouble, with the records' names."""
    names: dict[tuple[str, str, str], list[str]] = {}
    for one in references:
        if one.outcome != AS_GIVEN:
            names.setdefault((one.record.corpus, one.outcome, one.why), []).append(one.record.name)
    what = {
        MOVED: "were on another clock, and were moved to fit the pulses",
        UNCHECKED: "were used unchecked",
        LEFT_OUT: "were left out",
    }
    return [
        f"In {corpus}, the reference heartbeats of {listed(own, _NAMES_SHOWN)} {what[outcome]}"
        + (f": {why.rstrip('.')}." if why else ".")
        for (corpus, outcome, why), own in names.items()
    ]


def check_some_are_left(corpora: Sequence[Corpus], references: Sequence[Reference]) -> None:
    """Refuse a corpus that had heartbeats, and is left with nothing to learn or score from."""
    for corpus in corpora:
        own = [one for one in references if one.record.corpus == corpus.name]
        if own and not has_any_truth(corpus):
            way_out = (
                "Check that each reference belongs to its recording: `sqi-ml corpus` plots them."
            )
            raise InputError(" ".join([*reference_warnings(own), way_out]))


def has_any_truth(corpus: Corpus) -> bool:
    """Whether any record has labels, R peaks, breaths or heart rates."""
    return any(len(t) for r in corpus.records for t in (r.labels, r.r_peaks, r.breaths, r.hr))


def _reference_of(record: Record, uses_own_ecg: bool) -> Reference | None:
    if not (len(record.r_peaks) or record.reference or uses_own_ecg):
        return None
    try:
        recording = record.read(ecg=not (len(record.r_peaks) or record.reference))
        source, given = _heartbeats(record, recording)
    except InputError as error:
        if len(record.r_peaks):
            raise
        return Reference(record, "a file that cannot be read", LEFT_OUT, str(error))
    return _checked(record, recording, source, given) if source else None


def _checked(record: Record, recording: Recording, source: str, given: pd.DataFrame) -> Reference:
    """Set the heartbeats against the clear pulses, and keep, move or drop them."""
    if len(given) < 2:
        return Reference(replace(record, r_peaks=_NO_BEATS), source, LEFT_OUT, "none was found")
    heartbeat_s, claims_one_clock = given["time_s"].to_numpy(), source in (_TABLE, _OWN_ECG)
    if claims_one_clock and (plain_s := _plain_pulses_that_fit(recording, heartbeat_s)) is not None:
        line = clocks.on_one_clock(plain_s, heartbeat_s)
        return Reference(
            replace(record, r_peaks=given), source, AS_GIVEN, "", [line], plain_s, heartbeat_s
        )
    pulse_s = clear_pulses_s(recording)

    def outcome(
        name: str, beats: pd.DataFrame, *stretches: clocks.Stretch, why: str = ""
    ) -> Reference:
        own = replace(record, r_peaks=beats)
        return Reference(own, source, name, why, stretches, pulse_s, heartbeat_s)

    if len(pulse_s) < clocks.FEWEST_PULSES:
        why = "too few pulses are clear"
        if claims_one_clock:  # leaving the hardest records out would flatter every score
            return outcome(UNCHECKED, given, why=why)
        return outcome(LEFT_OUT, _NO_BEATS, why=why)
    unmoved = clocks.on_one_clock(pulse_s, heartbeat_s)
    if claims_one_clock and clocks.needs_no_move(pulse_s, heartbeat_s):
        return outcome(AS_GIVEN, given, unmoved)
    stretches = clocks.align(pulse_s, heartbeat_s)
    could_stay = claims_one_clock and clocks.fits_loosely(unmoved, pulse_s, heartbeat_s)
    if could_stay and (not stretches or clocks.keep_one_lag(stretches, heartbeat_s)):
        return outcome(AS_GIVEN, given, unmoved)
    if stretches:
        return outcome(MOVED, _moved(given, stretches, recording.duration_s), *stretches)
    why = (
        "they do not align with the pulses. They may be another person's, paced, very few or "
        "full of lost intervals, or be sample numbers without a reference_fs"
    )
    return outcome(LEFT_OUT, _NO_BEATS, why=why)


def _plain_pulses_that_fit(recording: Recording, heartbeat_s: Floats) -> Floats | None:
    """A first look, ten times as quick as the model's, which settles most clean records."""
    recording = without_useless_signals(replace(recording, ecg=None))
    pulses = find_pulses(Channels(recording, is_inverted(recording)), [LIKENESS])
    pulse_s: Floats = pulses.times.beat_s[pulses.features[LIKENESS] >= _ALIKE]
    are_many = len(pulse_s) >= max(clocks.FEWEST_PULSES, len(heartbeat_s) / 2)
    return pulse_s if are_many and clocks.needs_no_move(pulse_s, heartbeat_s) else None


def _heartbeats(record: Record, recording: Recording) -> tuple[str, pd.DataFrame]:
    """Where a record's heartbeats come from, if anywhere, and their table."""
    if len(record.r_peaks):
        return _TABLE, record.r_peaks
    if record.reference is None:
        return (_OWN_ECG, _detected(recording.ecg)) if recording.ecg else ("", _NO_BEATS)
    fs, lead = record.about.get("reference_fs"), record.about.get("ecg")
    lead = None if not lead or lead.lower() == "none" else lead
    content = read_heartbeat_file(record.reference, float(fs) if fs else None, lead)
    if isinstance(content, ListedBeats):
        beats = pd.DataFrame({"time_s": content.time_s, "certain": True})
        return f"{content.kind} in {record.reference.name}", beats
    return f"the ECG in {record.reference.name}", _detected(content)


def _detected(ecg: Signal) -> pd.DataFrame:
    """The R peaks of an ECG. Those beside an unusable stretch are uncertain."""
    beats = find_heartbeats(ecg)
    certain = beats.joined & np.r_[beats.joined[1:], False][: len(beats.joined)]
    return pd.DataFrame({"time_s": beats.r_peak_s, "certain": certain})


def _moved(given: pd.DataFrame, stretches: list[clocks.Stretch], duration_s: float) -> pd.DataFrame:
    """The heartbeats within the PPG, on its clock. Those at the ends of a stretch are uncertain."""
    parts = []
    for stretch in stretches:
        due_s = stretch.pulse_s(given["time_s"].to_numpy())
        inside = stretch.holds(due_s) & (due_s >= 0) & (due_s <= duration_s)
        certain = given["certain"].to_numpy(bool)[inside].copy()
        certain[:1] = certain[-1:] = False
        parts.append(
            pd.DataFrame({"time_s": due_s[inside] - clocks.USUAL_LAG_S, "certain": certain})
        )
    return pd.concat(parts, ignore_index=True)


def _doubted(reference: Reference) -> Reference:
    why = f"{reference.why}, and other records' were on another clock"
    record = replace(reference.record, r_peaks=_NO_BEATS)
    return replace(reference, record=record, outcome=LEFT_OUT, why=why)


def listed(names: list[str], most: int) -> str:
    """The first names, for a message, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
