"""Scoring a model on a corpus."""

from collections.abc import Sequence

import pandas as pd

from sqi_ml.classify import Model
from sqi_ml.errors import InputError
from sqi_ml.evaluate.pooling import Scores, pool
from sqi_ml.evaluate.record import STEP_S, WINDOW_S, Evidence, gather
from sqi_ml.io.corpus import Corpus, Record
from sqi_ml.pipeline import assess

FORMAT_VERSION = 1


def check_scorable(corpus: Corpus) -> None:
    """Refuse a corpus with nothing to score against."""
    tables = (t for r in corpus.records for t in (r.labels, r.r_peaks, r.breaths, r.hr))
    if all(table.empty for table in tables):
        raise InputError(
            f"{corpus.folder} has no labels.csv and no reference tables to score against. "
            "Label it with `sqi-ml label`."
        )


def examine(record: Record, model: Model) -> Evidence:
    """Assess a record as a user would. Its ECG is hidden, unless the model needs one."""
    recording = record.read(ecg="ecg" in model.describe()["needs"])
    try:
        return gather(record, assess(recording, model, window_s=WINDOW_S, step_s=STEP_S))
    except InputError as error:
        raise InputError(f"{record.path}: {error}") from None


def seen_in_training(corpus: Corpus, model: Model) -> list[str]:
    """The corpus's subjects whose records the model was fitted on, by corpus name or content."""
    training = model.manifest.get("training", {})
    digest = corpus.fingerprint()
    records = {
        name
        for used in training.get("corpora", [])
        if used["name"] == corpus.name or used["sha256"] == digest
        for name in used["records"]
    }
    subjects = {record.subject for record in corpus.records if record.name in records}
    if subjects and not training["settings"]["refit"]:
        subjects -= set(training["test_subjects"])
    return sorted(subjects)


def score_corpus(corpus: Corpus, evidence: Sequence[Evidence], model: Model) -> Scores:
    """Pooled scores, with a warning if they flatter the model."""
    seen = seen_in_training(corpus, model)
    warning = (
        f"The model was trained on {len(seen)} of the subjects of {corpus.name}, so these scores "
        "overstate its accuracy on new people."
    )
    scores = pool(evidence, has_high="high" in model.thresholds)
    return scores | {"subjects_seen_in_training": seen, "warnings": [warning] if seen else []}


def per_record(evidence: Sequence[Evidence], model: Model) -> pd.DataFrame:
    """A row of scores for each record."""
    rows = [
        {"corpus": one.record.corpus, "record": one.record.name, "subject": one.record.subject}
        | pool([one], has_high="high" in model.thresholds, in_detail=False)
        for one in evidence
    ]
    return pd.DataFrame(rows).drop(columns="records").round(4)
