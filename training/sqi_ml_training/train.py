"""A training run, from corpora to a model folder."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from rich.progress import Progress

from sqi_ml.classify import MANIFEST
from sqi_ml.evaluate.labels import fleiss_kappa
from sqi_ml.io.corpus import Corpus, read_corpora
from sqi_ml.io.output import check_writable, staged, write_json
from sqi_ml_training import dataset, report, splits, tracking
from sqi_ml_training.candidate import Candidate
from sqi_ml_training.comparison import BASELINE_FEATURES, Entry, compare, score_model
from sqi_ml_training.folder import CARD, FILES, write_model
from sqi_ml_training.settings import Settings
from sqi_ml_training.study import Study
from sqi_ml_training.targets import VOTES


@dataclass(frozen=True, eq=False)
class Outcome:
    """The test scores of the model and of every method compared, and where it is registered."""

    model: list[Entry]
    compared: list[Entry]
    kappas: dict[str, float]
    notes: list[str]
    registered: str


def train(folders: list[Path], out: Path, settings: Settings, bars: Progress) -> Outcome:
    """Split, tune, test, export and register. Run again, it resumes from ``out/study``."""
    check_writable(out)
    corpora = read_corpora(folders)
    features = list(dict.fromkeys([*settings.features, *BASELINE_FEATURES]))
    table = dataset.read_table(corpora, features, settings, bars)
    held = splits.held_out(table, settings.test_share, settings.seed)
    study, test = Study(settings, out / "study", bars, table[~held]), table[held & table["real"]]

    with tracking.start_run(settings.tracking_uri, settings.name) as run:
        about = _about(corpora, table, test, settings)
        prints = {
            f"corpus_{n}": f"{c['name']} {c['sha256']}" for n, c in enumerate(about["corpora"])
        }
        run.log(about["settings"] | prints, {})
        tuned = study.compare()
        candidates = [one.candidate for one in tuned]
        outputs = study.assemble(candidates)
        model, compared = score_model(outputs, test), compare(candidates, study, test)
        final = Study(settings, study.folder, bars, table) if settings.refit else study
        if settings.refit:
            outputs = final.refit(outputs)

        with staged(out, stale=FILES, last=MANIFEST) as scratch:
            manifest = write_model(
                scratch, settings.name, outputs, final.optional, training=about, mlflow_run=run.id
            )
            scores = {
                "model": [entry.describe() for entry in model],
                "compared": [entry.describe() for entry in compared],
                "selection": {task: asdict(found) for task, found in study.selections.items()},
                "notes": study.notes,
            }
            write_json(scores, scratch / "scores.json")
            (scratch / CARD).write_text(report.card(manifest, scores), encoding="utf-8")
            page = report.page(manifest, scores, model, compared, outputs["basic"].candidate)
            (scratch / "report.html").write_text(page, encoding="utf-8")
        _write_candidates(out / "candidates", candidates, study)

        for one in bars.track(tuned, description="Tracking"):
            run.log_trials(one.candidate.problem.task, one.candidate.family, one.trials)
        run.log({}, {f"test_{e.task}_{k}": v for e in model for k, v in e.scores["pooled"].items()})
        kappas = {corpus["name"]: corpus["fleiss_kappa"] for corpus in about["corpora"]}
        return Outcome(model, compared, kappas, study.notes, run.register(settings.name, out))


def _about(
    corpora: Sequence[Corpus], table: pd.DataFrame, test: pd.DataFrame, settings: Settings
) -> dict[str, Any]:
    def describe(corpus: Corpus) -> dict[str, Any]:
        rows = table[table["real"] & (table["corpus"] == corpus.name)]
        return {
            "name": corpus.name,
            "credit": settings.credits.get(corpus.name, ""),
            "sha256": corpus.fingerprint(),
            "records": rows["record"].unique().tolist(),
            "subjects": rows["subject"].nunique(),
            "pulses": len(rows),
            "labelled": any(len(record.labels) for record in corpus.records),
            "fleiss_kappa": fleiss_kappa(rows[VOTES].to_numpy()),
        }

    private = ("tracking_uri", "credits")
    return {
        "settings": {key: value for key, value in asdict(settings).items() if key not in private},
        "corpora": [describe(corpus) for corpus in corpora],
        "test_subjects": sorted(test["subject"].unique()),
    }


def _write_candidates(folder: Path, candidates: Sequence[Candidate], study: Study) -> None:
    """A model folder for each family compared, for users who prefer a runner-up."""
    for family in study.settings.families if len(study.settings.families) > 1 else []:
        outputs = study.assemble([one for one in candidates if one.family == family])
        with staged(folder / family, stale=FILES, last=MANIFEST) as scratch:
            write_model(scratch, f"{study.settings.name}-{family}", outputs, study.optional)
