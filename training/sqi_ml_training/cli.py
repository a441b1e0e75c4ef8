"""``sqi-ml train``, ``pull`` and ``label``."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sqi_ml.cli.support import Corpora, progress_bars, require

if TYPE_CHECKING:
    from sqi_ml_training.train import Outcome

ModelOut = Annotated[Path, Option(metavar="MODEL_DIR", help="The model folder to write.")]
TrackingUri = Annotated[
    str | None, Option(metavar="URI", help="An MLflow server. [default: mlflow.db here]")
]
_FAMILY = "svm, knn, ensemble, lightgbm, tree, naive-bayes, mlp, or all. [default: lightgbm]"
_FEATURES = "default, paper (the 19), selected (NCA on the 19), all, or names joined by commas."
_NEEDED = ("lightgbm", "matplotlib", "mlflow", "onnxmltools", "optuna", "skl2onnx")


def train(
    corpora: Corpora,
    out: ModelOut = Path("out/model"),
    family: Annotated[str | None, Option(metavar="NAME", help=_FAMILY)] = None,
    feature_set: Annotated[str | None, Option(metavar="SET", help=_FEATURES)] = None,
    trials: Annotated[int | None, Option(help="For each family and task. [default: 30]")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same model.")] = None,
    name: Annotated[str | None, Option(help="In results and MLflow. [default: sqi-ml]")] = None,
    tracking_uri: TrackingUri = None,
    settings: Annotated[Path | None, Option(metavar="TOML", help="Options win over it.")] = None,
) -> None:
    """Tune, test and export a model on your own corpora."""
    require("train", *_NEEDED)
    from sqi_ml_training.settings import read_settings
    from sqi_ml_training.train import train

    chosen = read_settings(
        settings,
        family=family,
        feature_set=feature_set,
        trials=trials,
        seed=seed,
        name=name,
        tracking_uri=tracking_uri,
    )
    with progress_bars() as bars:
        outcome = train(corpora, out, chosen, bars)
    _print_outcome(outcome, out)


def pull(
    model: Annotated[str, Argument(help="models:/NAME@ALIAS or models:/NAME/VERSION.")],
    out: ModelOut = Path("out/model"),
    tracking_uri: TrackingUri = None,
) -> None:
    """Copy a registered model out of MLflow into a folder."""
    require("train", *_NEEDED)
    from sqi_ml_training import tracking

    tracking.pull(model, out, tracking_uri or "")
    typer.echo(f"Copied {model} to {out}")


def label(
    corpus: Annotated[Path, Argument(help="A corpus folder.")],
    rater: Annotated[str, Option(metavar="NAME", help="Who is labelling.")],
    per_record: Annotated[int, Option(min=1, help="Pulses drawn from each record.")] = 400,
    port: Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
) -> None:
    """Label pulses on a local page."""
    require("train", "filelock")
    from sqi_ml_training.labelling.server import open_server

    with progress_bars() as bars:
        server = open_server(corpus, rater, per_record, port, bars)
    with server:
        typer.echo(f"Open http://127.0.0.1:{server.server_port}/ to label. Ctrl-C stops.")
        server.serve_forever()


def _print_outcome(outcome: "Outcome", out: Path) -> None:
    from sqi_ml.report.html import number

    typer.echo(f"\n{'task':<10}{'method':<30}{'CV AUC':>8}{'test AUC':>10}{'test MCC':>10}")
    for entry in sorted(outcome.compared, key=lambda entry: entry.task):
        figures = (entry.cv_auc, entry.scores["pooled"]["auc"], entry.scores["pooled"]["mcc"])
        cv_auc, auc, mcc = (number(figure, 3) for figure in figures)
        typer.echo(f"{entry.task:<10}{entry.method:<30}{cv_auc:>8}{auc:>10}{mcc:>10}")
    chosen = ", ".join(f"{entry.method} for {entry.task}" for entry in outcome.model)
    typer.echo(f"\nChosen by cross-validation: {chosen}.")
    for corpus, kappa in outcome.kappas.items():
        if not math.isnan(kappa):
            typer.echo(f"Fleiss' kappa between the raters of {corpus}: {kappa:.2f}.")
    for note in outcome.notes:
        typer.echo(note)
    typer.echo(f"The model, its card and report.html are in {out}.")
    typer.echo(f"It is registered as {outcome.registered}, with the alias 'champion'.")
