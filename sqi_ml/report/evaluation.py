"""The output folder of an evaluation."""

from pathlib import Path

import pandas as pd

from sqi_ml.classify import Model
from sqi_ml.evaluate.corpus import FORMAT_VERSION
from sqi_ml.evaluate.metrics import METRICS
from sqi_ml.evaluate.pooling import Scores
from sqi_ml.io.output import staged, write_csv, write_json
from sqi_ml.report.html import templates


def headline(scores: Scores) -> dict[str, float]:
    """The scores that are single figures."""
    return {name: value for name, value in scores.items() if isinstance(value, float)}


def save_evaluation(
    corpora: dict[str, Scores], records: pd.DataFrame, model: Model, folder: Path
) -> None:
    """Write ``evaluation.json``, ``per_record.csv`` and ``evaluation.html``."""
    content = {"format_version": FORMAT_VERSION, "model": model.describe(), "corpora": corpora}
    template = templates().get_template("evaluation.html")
    page = template.render(
        title=f"Evaluation: {model.name}", corpora=corpora, headline=headline, metrics=METRICS
    )
    with staged(folder, last="evaluation.json") as scratch:
        write_json(content, scratch / "evaluation.json")
        write_csv(records, scratch / "per_record.csv")
        (scratch / "evaluation.html").write_text(page, encoding="utf-8")
