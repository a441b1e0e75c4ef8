"""What the clip model learns from: sets of labelled clips, and long records to cut clips from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.io.corpus import Corpus, Record
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.pipeline.pulses import find_pulses
from sqi_ml_training.data.aligned import LEAST_SURE_SHARE, AlignedRecord, align
from sqi_ml_training.data.pulse_table import open_record
from sqi_ml_training.data.targets import targets

_USABLE_SHARE, _UNUSABLE_SHARE = 0.8, 0.5  # of a clip's judged pulses, that are of basic quality
_LEAST_JUDGED = 0.4  # of its pulses


@dataclass(frozen=True, eq=False)
class LabelledClips:
    """Clips that people judged whole.

    Attributes:
        samples: A row for each clip.
        fs: Their rate in Hz.
        table: For each clip its ``subject``, ``usable`` (1 or 0) and reference ``hr_bpm``.
    """

    samples: Floats
    fs: float
    table: pd.DataFrame

    @classmethod
    def read(cls, path: Path, fs: float) -> "LabelledClips":
        """Read a ``.npy`` file, and the ``.csv`` file of the same name."""
        table = pd.read_csv(path.with_suffix(".csv"), dtype={"subject": str})
        return cls(np.load(path, allow_pickle=False), fs, table)

    def split(self) -> tuple["LabelledClips", "LabelledClips"]:
        """The clips for training, and those of ``every_third`` subject for testing."""
        subjects = set(self.table["subject"])
        tested = every_third(subjects)
        return self.of_subjects(subjects.difference(tested)), self.of_subjects(tested)

    def of_subjects(self, subjects: Collection[str]) -> "LabelledClips":
        """The clips of these people alone."""
        rows = self.table["subject"].isin(subjects).to_numpy()
        return LabelledClips(self.samples[rows], self.fs, self.table[rows].reset_index(drop=True))


@dataclass(frozen=True, eq=False)
class JudgedRecord:
    """A record with what is known of its heart, and of the quality of its pulses.

    Attributes:
        aligned: Its waveforms, beats and rates.
        pulse_s: The time of each pulse that the classic detector finds in its first channel.
        basic: Whether each is of basic quality by the corpus's labels, or without labels by the
            ECG: 1, 0, or NaN where that is not known.
        record: Where it was read from, unless it is simulated.
    """

    aligned: AlignedRecord
    pulse_s: Floats
    basic: Floats
    record: Record | None = None

    def rates_between(self, from_s: Floats, to_s: Floats) -> Floats:
        """The reference's mean heart rate over each span; NaN where it has none."""
        beat_s, sure = self.aligned.beat_s, self.aligned.sure
        if len(beat_s) == 0:
            moments_s = np.linspace(from_s, to_s, 9)[1::2]
            return np.asarray(np.mean([self.aligned.rate_around(at) for at in moments_s], axis=0))
        return Intervals(beat_s[:-1][sure], beat_s[1:][sure]).hr_bpm(from_s, to_s, LEAST_SURE_SHARE)

    def usable_between(self, from_s: float, to_s: float) -> float:
        """1 if most pulses of a span are of basic quality, 0 if half are not, and otherwise NaN."""
        basic = self.basic[slice(*np.searchsorted(self.pulse_s, [from_s, to_s]))]
        judged = basic[np.isfinite(basic)]
        if len(judged) <= _LEAST_JUDGED * len(basic):
            return np.nan
        share = judged.mean()
        return 1.0 if share >= _USABLE_SHARE else 0.0 if share <= _UNUSABLE_SHARE else np.nan


def judged_records(corpora: Sequence[Corpus]) -> list[JudgedRecord]:
    """Read each record that has R peaks or heart rates."""
    return [
        _judge(record, corpus_has_labels=any(len(one.labels) for one in corpus.records))
        for corpus in corpora
        for record in corpus.records
        if len(record.r_peaks) > 1 or len(record.hr)
    ]


def split_records(records: Sequence[JudgedRecord]) -> tuple[list[JudgedRecord], list[JudgedRecord]]:
    """The records for training, and those of ``every_third`` subject of each corpus for testing."""

    def is_tested(record: AlignedRecord) -> bool:
        peers = [one.aligned.subject for one in records if one.aligned.corpus == record.corpus]
        return record.subject in every_third(peers)

    tested = [record for record in records if is_tested(record.aligned)]
    return [record for record in records if record not in tested], tested


def every_third(subjects: Collection[str]) -> list[str]:
    """The subjects that are kept for testing: the second, the fifth and so on, in sorted order."""
    return sorted(set(subjects))[1::3]


def _judge(record: Record, *, corpus_has_labels: bool) -> JudgedRecord:
    times = find_pulses(open_record(record)).times
    known = targets(record.labels, record.r_peaks, times, corpus_has_labels=corpus_has_labels)
    return JudgedRecord(align(record), times.beat_s, known["basic"], record)
