"""``sqi-ml cohort``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sqi_ml.cli.assess import (
    Constants,
    Delay,
    Detector,
    Ecg,
    Polarity,
    Ppg,
    Rate,
    Refinement,
    Step,
    Threshold,
    Window,
)
from sqi_ml.cli.support import ModelFolder, Out, one_thread_each, progress_bars, require
from sqi_ml.errors import InputError

if TYPE_CHECKING:
    from sqi_ml.cohort.report import Cohort

Source = Annotated[
    Path,
    Argument(
        metavar="FOLDER_OR_MANIFEST", help="A folder of recordings, or a CSV that lists them."
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local workers. [default: what cores and memory allow]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use instead of local workers.")
]
BadSignal = Annotated[bool, Option(help="Count arousals in bad signal in the statistics.")]

_MOST_LISTED = 5


def cohort(
    source: Source,
    out: Out = Path("out"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    fs: Rate = None,
    ppg: Ppg = None,
    ecg: Ecg = None,
    model: ModelFolder = None,
    window: Window = 10.0,
    step: Step = None,
    polarity: Polarity = "auto",
    detector: Detector = "tracking",
    refinement: Refinement = "parabola",
    interval_threshold: Threshold = None,
    ppg_delay_ms: Delay = None,
    ecg_guided: Constants = None,
    features: Annotated[bool, Option("--features", help="Add every feature.")] = False,
    report: Annotated[bool, Option(help="Write each recording's report.html.")] = True,
    bad_signal: BadSignal = True,
) -> None:
    """Assess many recordings in parallel. A rerun skips what is finished."""
    require("cohort", "dask", "distributed")
    one_thread_each()
    from sqi_ml.cohort.run import Run
    from sqi_ml.cohort.settings import Settings
    from sqi_ml.pipeline.options import Options, parse_constants

    options = Options(
        window,
        window if step is None else step,
        polarity,
        detector,
        refinement,
        interval_threshold,
        ppg_delay_ms,
        parse_constants(ecg_guided or []),
        features,
    )
    settings = Settings(out.absolute(), options, model and model.absolute(), fs, ppg, ecg, report)
    run = Run(settings, scheduler, workers, bad_signal)
    with progress_bars() as bars:
        bar = bars.add_task("", visible=False)

        def show(doing: str, done: int, total: int) -> None:
            bars.update(bar, description=doing, completed=done, total=total, visible=True)

        result = run.over(source, show)
    _print_summary(result, out)


def _print_summary(result: "Cohort", out: Path) -> None:
    failed, total = result.failed, len(result.table)
    lines = {
        "Recordings": f"{total:,}",
        "Assessed": f"{total - len(failed) - result.reused:,}",
        "Skipped": f"{result.reused:,} finished earlier",
        "Failed": f"{len(failed):,}",
        "Results": str(out / "cohort.html"),
    }
    typer.echo("\n".join([result.name, *(f"  {name:<12}{text}" for name, text in lines.items())]))
    for row in failed.head(_MOST_LISTED).itertuples():
        typer.echo(f"Failed: {row.record!r}: {row.cause}", err=True)
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if len(failed) == total:
        raise InputError(f"No recording could be assessed. {out / 'cohort.csv'} gives each cause.")
