"""From corpora to one table: a row per pulse, with its features and what is known of it."""

import zlib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from rich.progress import Progress

from sqi_ml._arrays import Columns
from sqi_ml.detect.ecg import find_heartbeats
from sqi_ml.detect.polarity import is_inverted
from sqi_ml.errors import InputError
from sqi_ml.features import ecg_guided, signals_needed
from sqi_ml.features.activity import Activity, activity_range
from sqi_ml.io.corpus import Corpus, Record
from sqi_ml.pipeline.checks import without_useless_parts
from sqi_ml.recording import Recording
from sqi_ml.scan import Scan
from sqi_ml.scan.guided import Guided
from sqi_ml_training.lessons import Lesson, extra_lessons
from sqi_ml_training.settings import Settings
from sqi_ml_training.targets import TARGETS, targets
from sqi_ml_training.workers import Tick, run_all

MIN_SUBJECTS = 4

_MADE_UP_WEIGHT = {"basic": 0.7, "high": 0.2, "interval": 0.7}


def read_table(
    corpora: Sequence[Corpus], features: Sequence[str], settings: Settings, bars: Progress
) -> pd.DataFrame:
    """Every pulse that can teach, found and measured exactly as ``assess`` does.

    ``real`` is False for the rows that ``augment`` adds, which are trained on and never scored.
    """
    labelled = {c.name for c in corpora if any(len(record.labels) for record in c.records)}

    def work(record: Record, _: Tick) -> pd.DataFrame:
        return pd.concat(_tables(record, features, settings, record.corpus in labelled))

    table = pd.concat(run_all(work, _teaching(corpora), bars, "Reading"), ignore_index=True)
    # A corpus that marks only "bad" and "usable" would teach that its device is never excellent.
    graded = (table["basic"].eq(1) & table["high"].notna()).groupby(table["corpus"])
    table["high"] = table["high"].where(graded.transform("any"))
    for name in TARGETS:
        weights = settings.weights.get(name, {})
        table[f"{name}_weight"] = (
            table["corpus"].map(weights).fillna(1.0).mask(table["made_up"], _MADE_UP_WEIGHT[name])
        )
    return table


def open_record(record: Record, features: Sequence[str]) -> tuple[Recording, Scan]:
    """A record, and the scan that ``assess`` would make of it."""
    recording = without_useless_parts(record.read(ecg="ecg" in signals_needed(features)))
    return recording, Scan(features, is_inverted(recording))


def _teaching(corpora: Sequence[Corpus]) -> list[Record]:
    """The records with labels or R peaks. Refuses corpora that cannot give a model."""
    records = []
    for corpus in corpora:
        own = [record for record in corpus.records if len(record.labels) or len(record.r_peaks)]
        if not own:
            raise InputError(
                f"{corpus.folder} has no rows in labels.csv or reference_r_peaks.csv. "
                "Add R peaks, or label it with `sqi-ml label`."
            )
        records += own
    subjects = {record.subject for record in records}
    if len(subjects) < MIN_SUBJECTS:
        raise InputError(
            f"{_files(corpora, 'records.csv')}: only {len(subjects)} subject(s) to learn from. "
            f"Testing and cross-validation split by subject, and need {MIN_SUBJECTS} or more."
        )
    is_bad = pd.concat([record.labels["label"] for record in records]) == "bad"
    ecg_teaches = any(all(record.labels.empty for record in c.records) for c in corpora)
    if (is_bad.all() or not is_bad.any()) and not ecg_teaches:
        raise InputError(
            f"{_files(corpora, 'labels.csv')}: {'every' if is_bad.all() else 'no'} label is 'bad', "
            "so there is one class. Label both bad and usable pulses."
        )
    return records


def _tables(
    record: Record, features: Sequence[str], settings: Settings, corpus_has_labels: bool
) -> Iterator[pd.DataFrame]:
    recording, scan = open_record(record, features)
    teach = partial(targets, record.labels, record.r_peaks, corpus_has_labels=corpus_has_labels)
    real = Lesson(recording, teach, scan.inverted)
    lessons = [real]
    if settings.augment:
        rng = np.random.default_rng([settings.seed, zlib.crc32(record.name.encode())])
        lessons += extra_lessons(rng, real, record.r_peaks)
    for lesson in lessons:
        about = {"corpus": record.corpus, "record": record.name, "subject": record.subject}
        made_up = lesson.recording.ppg is not recording.ppg
        yield _rows(lesson, features).assign(**about, real=lesson is real, made_up=made_up)


def _rows(lesson: Lesson, features: Sequence[str]) -> pd.DataFrame:
    recording, scan = lesson.recording, Scan(features, lesson.inverted)
    found = scan.whole(recording)
    found |= _ecg_features(recording, found, scan)
    table = pd.DataFrame(
        {
            "has_acc": recording.acc is not None,
            "has_ecg": recording.ecg is not None,
            "activity_range": activity_range(Activity.of(recording).index(found["beat_s"])),
            **lesson.teach(found),
            **{n: np.where(np.isfinite(found[n]), found[n], np.nan) for n in features},
        }
    )
    return table.dropna(subset=TARGETS, how="all")


def _ecg_features(recording: Recording, found: Columns, scan: Scan) -> Columns:
    if recording.ecg is None:
        return ecg_guided.unknown(len(found["beat_s"]))
    heartbeats = find_heartbeats(recording.ecg)
    method = ecg_guided.EcgGuided()
    return Guided.of(recording, heartbeats, found, inverted=scan.inverted, method=method).by_pulse


def _files(corpora: Sequence[Corpus], name: str) -> str:
    return ", ".join(str(corpus.folder / name) for corpus in corpora)
