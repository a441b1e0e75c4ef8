"""The commands for a folder of recordings: ``cohort`` and ``corpus``."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import sqi_ml
from sqi_ml.cli.support import Compress, EcgRate, ModelFolder, Out, one_thread_each, with_flags
from sqi_ml.errors import InputError
from sqi_ml.options import Options, ReadOptions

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


@with_flags()
def cohort(
    source: Source,
    *,
    out: Out = Path("out"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    reading: ReadOptions,
    model: ModelFolder = None,
    options: Options,
    report: Annotated[bool, Option(help="Write each recording's report.html.")] = True,
    compress: Compress = False,
    bad_signal: BadSignal = True,
) -> None:
    """Assess many recordings in parallel. A rerun skips what is finished."""
    one_thread_each()
    with _stoppable():
        result = sqi_ml.assess_cohort(
            source,
            out,
            model,
            workers=workers,
            scheduler=scheduler,
            report=report,
            compress=compress,
            bad_signal=bad_signal,
            progress=True,
            **vars(reading),
            **vars(options),
        )
    _print_summary(result, out)


@with_flags("fs", "ppg", "ecg")
def corpus(
    folder: Annotated[Path, Argument(help="A folder of recordings.")],
    *,
    reading: ReadOptions,
    ecg_fs: EcgRate = None,
) -> None:
    """Write a folder's records.csv, for training and evaluating, and check it."""
    check = sqi_ml.make_corpus(
        folder, fs=reading.fs, ppg=reading.ppg, ecg=reading.ecg, ecg_fs=ecg_fs, progress=True
    )
    typer.echo(check.verdict)
    for warning in check.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"See {folder / 'records.csv'} and {folder / 'corpus.html'}.")


@contextmanager
def _stoppable() -> Iterator[None]:
    """End tidily on Ctrl-C, and also on the SIGTERM with which a job scheduler ends a run."""
    if threading.current_thread() is not threading.main_thread():  # only that one gets signals
        yield
        return
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. Finished recordings are kept: run this again to go on.", err=True)
        raise
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)


def _print_summary(result: "sqi_ml.Cohort", out: Path) -> None:
    from sqi_ml.cohort.results import PASSED_OVER
    from sqi_ml.cohort.tidy_tables import TIDY_FILES

    failed, total = result.failed, len(result.table)
    tidy = {
        name.capitalize(): str(out / file)
        for name, file in TIDY_FILES.items()
        if (out / file).exists()
    }
    others = (
        f"{len(result.passed_over):,}: the files without a row of their own, in {out / PASSED_OVER}"
    )
    lines = {
        "Recordings": f"{total:,}",
        "Assessed": f"{total - len(failed) - result.reused:,}",
        "Skipped": f"{result.reused:,} finished earlier",
        "Failed": f"{len(failed):,}",
        **({"Passed over": others} if len(result.passed_over) else {}),
        "Warnings": f"for {result.table['warnings'].notna().sum():,} of the recordings",
        **tidy,
        "Results": str(out / "cohort.html"),
    }
    typer.echo("\n".join([result.name, *(f"  {name:<12}{text}" for name, text in lines.items())]))
    for row in failed.head(_MOST_LISTED).itertuples():
        typer.echo(f"Failed: {row.record!r}: {row.cause}", err=True)
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    if len(failed) == total:
        raise InputError(f"No recording could be assessed. {out / 'cohort.csv'} gives each cause.")
