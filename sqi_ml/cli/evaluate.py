"""``sqi-ml evaluate``."""

from pathlib import Path

import typer

from sqi_ml.cli.support import Corpora, ModelFolder, Out, progress_bars


def evaluate(
    corpora: Corpora, out: Out = Path("out/evaluation"), model: ModelFolder = None
) -> None:
    """Score a model against the labels and references of corpora."""
    from sqi_ml.classify import load_model
    from sqi_ml.evaluate.corpus import check_scorable, examine, per_record, score_corpus
    from sqi_ml.io.corpus import read_corpora
    from sqi_ml.io.output import check_writable
    from sqi_ml.report.evaluation import headline, save_evaluation
    from sqi_ml.report.html import number

    check_writable(out)
    loaded, checked = load_model(model), read_corpora(corpora)
    for corpus in checked:
        check_scorable(corpus)
    scores, everything = {}, []
    with progress_bars() as bars:
        for corpus in checked:
            records = bars.track(corpus.records, description=corpus.name)
            evidence = [examine(record, loaded) for record in records]
            scores[corpus.name] = score_corpus(corpus, evidence, loaded)
            everything += evidence
    save_evaluation(scores, per_record(everything, loaded), loaded, out)

    for name, found in scores.items():
        typer.echo(name)
        for score, value in headline(found).items():
            typer.echo(f"  {score:<24}{number(value, 3):>8}")
        for warning in found["warnings"]:
            typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"Results are in {out}.")
