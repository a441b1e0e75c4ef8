"""From corpora to one table: a row per pulse, with its features and what is known of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sqi_ml.detect.polarity import is_inverted
from sqi_ml.errors import InputError
from sqi_ml.evaluate.labels import basic_target, high_target, majority, votes
from sqi_ml.features.activity import Activity, activity_range
from sqi_ml.io.corpus import LABELS, Corpus, Record
from sqi_ml.pipeline.checks import without_useless_parts
from sqi_ml.recording import Recording
from sqi_ml.scan import Scan

MIN_SUBJECTS = 4
VOTES = [f"votes_{label}" for label in LABELS]


def teaching_records(corpora: Sequence[Corpus]) -> list[Record]:
    """The records that can teach something. Refuses corpora that cannot give a model."""
    for corpus in corpora:
        if all(record.labels.empty for record in corpus.records):
            raise InputError(
                f"{corpus.folder} has no rows in labels.csv. Label it with `sqi-ml label`."
            )
    records = [record for corpus in corpora for record in corpus.records if len(record.labels)]
    subjects = {record.subject for record in records}
    if len(subjects) < MIN_SUBJECTS:
        raise InputError(
            f"{_files(corpora, 'records.csv')}: only {len(subjects)} subject(s) with labels. "
            f"Testing and cross-validation split by subject, and need {MIN_SUBJECTS} or more."
        )
    is_bad = pd.concat([record.labels["label"] for record in records]) == "bad"
    if is_bad.all() or not is_bad.any():
        raise InputError(
            f"{_files(corpora, 'labels.csv')}: {'every' if is_bad.all() else 'no'} label is 'bad', "
            "so there is one class. Label both bad and usable pulses."
        )
    return records


def open_record(record: Record, features: Sequence[str]) -> tuple[Recording, Scan]:
    """A record, and the scan that ``assess`` would make of it."""
    recording = without_useless_parts(record.read())
    return recording, Scan(features, is_inverted(recording))


def pulses_of(record: Record, features: Sequence[str]) -> pd.DataFrame:
    """The labelled pulses of one record, found and measured exactly as ``assess`` does."""
    recording, scan = open_record(record, features)
    found = scan.whole(recording)
    counts = votes(record.labels, found["onset_s"], found["end_s"])
    label = majority(counts)
    table = pd.DataFrame(
        {
            "corpus": record.corpus,
            "record": record.name,
            "subject": record.subject,
            "has_acc": recording.acc is not None,
            "activity_range": activity_range(Activity.of(recording).index(found["beat_s"])),
            "label": label,
            **dict(zip(VOTES, counts.T, strict=True)),
            "basic": basic_target(label),
            "high": high_target(label),
            "weight": 1.0,
            **{name: np.where(np.isfinite(found[name]), found[name], np.nan) for name in features},
        }
    )
    return table.dropna(subset="basic")


def combine(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from those of the records."""
    table = pd.concat(tables, ignore_index=True)
    # A corpus that marks only "bad" and "usable" would teach that its device is never excellent.
    graded = (table["basic"].eq(1) & table["high"].notna()).groupby(table["corpus"])
    return table.assign(high=table["high"].where(graded.transform("any")))


def _files(corpora: Sequence[Corpus], name: str) -> str:
    return ", ".join(str(corpus.folder / name) for corpus in corpora)
