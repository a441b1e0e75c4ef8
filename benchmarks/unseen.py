"""Models of the shipped recipes that never saw the records they are scored on.

They are kept in build/accuracy. Delete that folder after changing a network, feature or recipe.
Run alone, this script trains those that it is given by name, such as ``default-0``.
"""

import os
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

from rich.progress import Progress

from sqi_ml import Model, load_model
from sqi_ml.io.corpus import Record, read_corpora
from sqi_ml_training.classifiers.settings import read_settings
from sqi_ml_training.run import run_training

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ["SQI_ML_DATA"])
FOLDERS = {
    **{n: DATA / n for n in ("troika", "bami1", "galaxy", "bidmc", "capnobase", "perform_af")},
    "e4_wrist": ROOT / "data/e4_wrist",
}
NEVER_SEEN = ("dalia", "gym", "fatigueset", "welltory")
"""The default model was trained on these too, but no model here is."""

FOLDS = 3
NETWORK_STEPS = 3000  # under a third of the default model's, so that the folds take an hour


@cache
def records() -> list[Record]:
    """Every record that is scored."""
    corpora = read_corpora([*FOLDERS.values(), *(DATA / name for name in NEVER_SEEN)])
    return [record for corpus in corpora for record in corpus.records]


def in_group(record: Record, group: str) -> bool:
    """A group is a corpus, or the records in atrial fibrillation."""
    return record.about.get("rhythm") == "af" if group == "AF" else record.corpus == group


def models_for(record: Record, recipe: str = "default") -> list[Model]:
    """The models of a recipe that never saw the record's subject: one fold's, or every fold's."""
    folds = range(FOLDS) if record.corpus in NEVER_SEEN else [fold_of(record)]
    return [model(f"{recipe}-{fold}") for fold in folds]


@cache
def model(name: str) -> Model:
    """``RECIPE-N`` never saw the subjects of fold N, and ``RECIPE-CORPUS`` that whole corpus."""
    folder = ROOT / "build/accuracy" / name
    if (folder / "manifest.json").exists():
        return load_model(folder)
    recipe, left_out = name.split("-")
    settings = replace(
        read_settings(ROOT / f"models/{recipe}.toml"),
        name=name,
        refit=False,
        network_steps=NETWORK_STEPS,
        test_share=0.05,
        tracking_uri=f"sqlite:///{folder}/mlflow.db",
    )
    held = {r.subject for r in records() if r.corpus in FOLDERS and str(fold_of(r)) == left_out}
    corpora = [path for corpus, path in FOLDERS.items() if corpus != left_out]
    folder.mkdir(parents=True, exist_ok=True)
    return run_training(corpora, folder, settings, Progress(disable=True), held).model


def fold_of(record: Record) -> int:
    """Each corpus's subjects are dealt to the folds in turn."""
    subjects = sorted({other.subject for other in records() if other.corpus == record.corpus})
    return subjects.index(record.subject) % FOLDS


if __name__ == "__main__":
    for wanted in sys.argv[1:]:
        model(wanted)
