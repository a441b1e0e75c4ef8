"""``sqi-ml train``, ``pull`` and ``label``."""

import gc
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import sqi_ml_training
from sqi_ml.cli.support import Corpora
from sqi_ml.extras import require

ModelOut = Annotated[Path, Option(metavar="MODEL_DIR", help="The model folder to write.")]
TrackingUri = Annotated[
    str | None, Option(metavar="URI", help="An MLflow server. [default: mlflow.db here]")
]
_FAMILY = "svm, knn, ensemble, lightgbm, tree, naive-bayes, mlp, or all. [default: lightgbm]"
_MODEL = "The model to build on: a folder, or 'classic'. [default: the shipped one]"
_NETWORK = "Also fine-tune its networks, on R peaks or heart rates."
_FROM_SCRATCH = "Start the networks from random weights."
_STEPS = "Batches that the networks learn from. [default: 1500]"
_FEATURES = (
    "default, paper (Moscato's 19), moscato-selected (that paper's selection), selected (NCA on "
    "the 19), all, or names joined by commas."
)
_PROMOTE = (
    "When it takes the alias 'champion': always, never, or auto, which is unless it is clearly "
    "worse than the current one. [default: auto]"
)
_PER_RECORD = "Pulses drawn from each record. [default: as in the saved queue, or else 400]"
_SETTINGS = "A file of settings, or 'moscato' for that paper's protocol. Options win over it."


def train(
    corpora: Corpora,
    out: ModelOut = Path("out/model"),
    family: Annotated[str | None, Option(metavar="NAME", help=_FAMILY)] = None,
    feature_set: Annotated[str | None, Option(metavar="SET", help=_FEATURES)] = None,
    trials: Annotated[int | None, Option(help="For each family and task. [default: 30]")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same model.")] = None,
    name: Annotated[str | None, Option(help="In results and MLflow. [default: sqi-ml]")] = None,
    model: Annotated[Path | None, Option(metavar="DIR", help=_MODEL)] = None,
    network: Annotated[bool, Option("--network", help=_NETWORK)] = False,
    from_scratch: Annotated[bool, Option("--from-scratch", help=_FROM_SCRATCH)] = False,
    network_steps: Annotated[int | None, Option(metavar="N", help=_STEPS)] = None,
    tracking_uri: TrackingUri = None,
    promote: Annotated[str | None, Option(metavar="WHEN", help=_PROMOTE)] = None,
    settings: Annotated[Path | None, Option(metavar="TOML", help=_SETTINGS)] = None,
) -> None:
    """Tune, test and export a model on your own corpora."""
    gc.set_threshold(100_000)  # the libraries make millions of objects that all stay in use
    training = sqi_ml_training.train(
        corpora,
        out,
        settings=settings,
        family=family,
        feature_set=feature_set,
        trials=trials,
        seed=seed,
        name=name,
        model=model,
        network=network or None,
        from_scratch=from_scratch or None,
        network_steps=network_steps,
        tracking_uri=tracking_uri,
        promote=promote,
        progress=True,
    )
    _print_training(training)


def pull(
    model: Annotated[str, Argument(help="models:/NAME@ALIAS or models:/NAME/VERSION.")],
    out: ModelOut = Path("out/model"),
    tracking_uri: TrackingUri = None,
) -> None:
    """Copy a registered model out of MLflow into a folder."""
    from sqi_ml_training.registry import fetch

    fetch(model, out, tracking_uri or "")
    typer.echo(f"Copied {model} to {out}")


def label(
    corpus: Annotated[Path, Argument(help="A corpus folder.")],
    rater: Annotated[str, Option(metavar="NAME", help="Who is labelling.")],
    per_record: Annotated[int | None, Option(min=1, help=_PER_RECORD)] = None,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
) -> None:
    """Label pulses on a local page."""
    require("train", "filelock")
    from sqi_ml.progress import progress_bars
    from sqi_ml_training.labelling.server import open_server

    with progress_bars() as bars:
        server = open_server(corpus, rater, per_record, port, bars)
    with server:
        typer.echo(f"Open http://127.0.0.1:{server.server_port}/ to label. Ctrl-C stops.")
        server.serve_forever()


def _print_training(training: sqi_ml_training.Training) -> None:
    if training.families:
        _print_classifiers(training)
    for note in training.notes:
        typer.echo(note)
    typer.echo(f"The model, its card and report.html are in {training.folder}.")
    alias = ", with the alias 'champion'" if training.is_champion else ""
    typer.echo(f"It is registered as {training.registered}{alias}.\n\n{training.verdict}")


def _print_classifiers(training: sqi_ml_training.Training) -> None:
    from sqi_ml.report.html import number

    typer.echo(f"\n{'task':<10}{'method':<30}{'CV AUC':>8}{'test AUC':>10}{'test MCC':>10}")
    for task, method, *figures in training.scores.itertuples(index=False):
        cv_auc, auc, mcc = (number(figure, 3) for figure in figures)
        typer.echo(f"{task:<10}{method:<30}{cv_auc:>8}{auc:>10}{mcc:>10}")
    chosen = ", ".join(f"{family} for {output}" for output, family in training.families.items())
    typer.echo(f"\nChosen by cross-validation: {chosen}.")
