"""``evaluate_model``: scoring a model against the labels and references of corpora."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sqi_ml.assessment import Assessment
from sqi_ml.errors import InputError
from sqi_ml.evaluate.evidence import STEP_S, WINDOW_S, Evidence, gather_evidence
from sqi_ml.evaluate.overlap import find_overlap
from sqi_ml.evaluate.pooling import Scores, pool, single_figures
from sqi_ml.evaluate.references import (
    Reference,
    check_some_are_left,
    has_any_truth,
    reference_warnings,
    with_references,
)
from sqi_ml.io.corpus import Corpus, CorpusFolders, Record, read_corpora
from sqi_ml.model import Model, ModelSource, as_model
from sqi_ml.paths import as_path
from sqi_ml.pipeline.assess import assess
from sqi_ml.progress import progress_bars

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class ScoredRecord:
    """What it takes to make a record's page later. It holds no waveform.

    Attributes:
        record: The record, with the labels and references that it was scored against.
        model: The model that assessed it.
        scores: Its own scores, by key.
        duration_s: How long its recording was.
    """

    record: Record
    model: Model
    scores: Scores
    duration_s: float

    @classmethod
    def of(cls, evidence: Evidence, model: Model) -> "ScoredRecord":
        """Score one record. Its path is made absolute, as the working folder may change."""
        scores = pool([evidence], has_high="high" in model.thresholds, in_detail=False)
        record = replace(evidence.record, path=evidence.record.path.absolute())
        return cls(record, model, scores, evidence.tables["time"]["duration_s"].item())

    def is_of(self, result: Assessment) -> bool:
        """Whether a new assessment has the length and the usable share that were scored."""
        change = abs(result.summary["basic_fraction"] - self.scores["usable_share"])
        return bool(result.summary["duration_s"] == self.duration_s and change < 1e-9)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What ``evaluate_model`` measured. docs/accuracy.md defines each score.

    Attributes:
        model: The model's name, digest and thresholds, as ``Model.describe`` gives them.
        scores: For each corpus by name, every score for which it has labels or references.
        per_record: A row of the same scores for each record.
    """

    model: dict[str, Any]
    scores: dict[str, dict[str, Any]]
    per_record: pd.DataFrame
    _records: tuple[ScoredRecord, ...] = field(default=(), kw_only=True)
    _references: tuple[Reference, ...] = field(default=(), kw_only=True)
    _progress: bool = field(default=False, kw_only=True)

    @property
    def warnings(self) -> list[str]:
        """Why scores may mislead, and which references were moved or left out. Read these first."""
        return [warning for scores in self.scores.values() for warning in scores["warnings"]]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``evaluation.json``, ``per_record.csv`` and the pages: all, or none.

        ``evaluation.html`` leads to a page for each record, in ``records/``. Each recording is read
        and assessed again for that, and one that has since gone or changed gets no page. An earlier
        evaluation in the folder is replaced. Other files there are left alone.

        Args:
            folder: Where to write. It is made if it does not exist.

        Raises:
            InputError: The folder cannot be written.
        """
        from sqi_ml.report.evaluation import save_evaluation

        save_evaluation(self, as_path(folder, "folder"))

    def __repr__(self) -> str:
        table = pd.DataFrame({name: single_figures(own) for name, own in self.scores.items()})
        lines = [
            f"Evaluation of the model {self.model['name']!r}",
            table.round(3).to_string(na_rep=""),
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def evaluate_model(
    corpora: CorpusFolders, model: ModelSource = None, *, progress: bool = False
) -> Evaluation:
    """Score a model against the labels and references of corpora, as ``sqi-ml evaluate`` does.

    Each record is assessed as a user would assess it. Its ECG is hidden unless the model needs one.

    Args:
        corpora: A corpus folder or several, laid out as data/README.md describes.
        model: A loaded model, a model folder or ``"classic"``. By default, the shipped one.
        progress: Whether to show progress bars on standard error, here and in ``save``.

    Raises:
        InputError: A corpus cannot be read, has nothing to score against, or does not suit the
            model.
    """
    checked, model = read_corpora(corpora), as_model(model)
    scores, scored = {}, []
    with progress_bars(shown=progress) as bars:
        checked, references = with_references(checked, bars)
        check_some_are_left(checked, references)
        for corpus in checked:
            _check_scorable(corpus)
        for corpus in checked:
            records = bars.track(corpus.records, description=corpus.name)
            evidence = [assess_record(record, model) for record in records]
            own = [one for one in references if one.record.corpus == corpus.name]
            scores[corpus.name] = _score_corpus(corpus, evidence, model, own)
            scored += [ScoredRecord.of(one, model) for one in evidence]
    return Evaluation(
        model.describe(),
        scores,
        _per_record(scored),
        _records=tuple(scored),
        _references=tuple(references),
        _progress=progress,
    )


def _check_scorable(corpus: Corpus) -> None:
    """Refuse a corpus with nothing to score against."""
    if not has_any_truth(corpus):
        raise InputError(
            f"{corpus.folder} has no labels.csv, no reference tables and no ECG to score against. "
            "Label it with `sqi-ml label`."
        )


def assess_record(record: Record, model: Model) -> Evidence:
    """Assess one record, and set the result against what is known of it."""
    return gather_evidence(record, assess_for_scoring(record, model))


def assess_for_scoring(record: Record, model: Model) -> Assessment:
    """Read one record, and assess it with the settings that ``gather_evidence`` needs."""
    recording = record.read(ecg="ecg" in model.describe()["needs"])
    every_rate = 0 if "hr" in model.thresholds else None  # the scores apply its threshold later
    try:
        return assess(recording, model, window_s=WINDOW_S, step_s=STEP_S, hr_threshold=every_rate)
    except InputError as error:
        raise InputError(f"{record.path}: {error}") from None


def seen_in_training(corpus: Corpus, training: Mapping[str, Any]) -> list[str]:
    """The corpus's subjects whose records a model was fitted on, as ``find_overlap`` finds them."""
    return find_overlap(corpus, training).subjects


def _score_corpus(
    corpus: Corpus, evidence: Sequence[Evidence], model: Model, references: Sequence[Reference]
) -> Scores:
    """Pooled scores, with a warning if they flatter the model or lack some records."""
    overlap = find_overlap(corpus, model.manifest.get("training", {}))
    seen = overlap.subjects
    warning = (
        f"The model was trained on {len(seen)} of the subjects of {corpus.name}, so these scores "
        "overstate its accuracy on new people."
    )
    if overlap.by_names_alone:
        warning += " Only their names show this, so ignore it if they are other people."
    scores = pool(evidence, has_high="high" in model.thresholds)
    return scores | {
        "subjects_seen_in_training": seen,
        "references": [one.describe() for one in references],
        "warnings": [*([warning] if seen else []), *reference_warnings(references)],
    }


def _per_record(scored: Sequence[ScoredRecord]) -> pd.DataFrame:
    """A row of scores for each record."""
    rows = [
        {"corpus": one.record.corpus, "record": one.record.name, "subject": one.record.subject}
        | one.scores
        for one in scored
    ]
    return pd.DataFrame(rows).drop(columns="records").round(4)
