"""The commands that assess one recording: ``assess``, ``sleep`` and ``demo``."""

import gc
import shlex
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import sqi_ml
from sqi_ml.cli.support import (
    Compress,
    EcgRate,
    File,
    ModelFolder,
    Out,
    one_thread_each,
    with_flags,
)
from sqi_ml.options import Options, ReadOptions

Report = Annotated[bool, typer.Option(help="Write report.html.")]
Threads = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Threads to share the work. The result is the same. [default: one for each core]",
    ),
]
EcgFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="An ECG from a second recorder, to align with the pulses. PAT is then relative.",
    ),
]
Events = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Scoring: NSRR or Profusion XML, EDF+ or CSV. [default: the EDF's own annotations]",
    ),
]


@with_flags()
def assess(
    file: File,
    *,
    out: Out = Path("out"),
    reading: ReadOptions,
    ecg_file: EcgFile = None,
    ecg_fs: EcgRate = None,
    model: ModelFolder = None,
    options: Options,
    threads: Threads = None,
    report: Report = True,
    compress: Compress = False,
) -> None:
    """Judge every pulse of a recording, and measure from the good ones."""
    from sqi_ml.io.output import check_writable
    from sqi_ml.progress import bars_while_reading

    check_writable(out)
    threads = _thread_count(threads)
    if ecg_fs and not ecg_file:
        raise sqi_ml.InputError("--ecg-fs is the rate of an --ecg-file. Add one, or use --fs.")
    if ecg_file and options.ppg_delay_ms is not None:
        raise sqi_ml.InputError(
            "Aligning an --ecg-file takes up any delay. Leave --ppg-delay-ms out."
        )
    _prepare_process()
    with bars_while_reading():
        recording = sqi_ml.read(file, **vars(replace(reading, ecg="none") if ecg_file else reading))
        if ecg_file:
            recording = sqi_ml.add_ecg(recording, ecg_file, fs=ecg_fs, lead=reading.ecg)
    result = sqi_ml.assess(recording, model, threads=threads, **vars(options))
    result.save(out, report, compress=compress)
    _print_summary(result, out)


@with_flags()
def sleep(
    file: File,
    *,
    events: Events = None,
    out: Out = Path("out"),
    reading: ReadOptions,
    model: ModelFolder = None,
    options: Options,
    threads: Threads = None,
    report: Report = True,
    compress: Compress = False,
) -> None:
    """Assess a sleep study, and measure by stage, event and arousal."""
    from sqi_ml.io.output import check_writable
    from sqi_ml.progress import bars_while_reading

    check_writable(out)
    threads = _thread_count(threads)
    _prepare_process()
    with bars_while_reading():
        night = sqi_ml.assess_night(
            file, events, model, threads=threads, **vars(reading), **vars(options)
        )
    night.save(out, report, compress=compress)
    _print_summary(night, out)


@with_flags("window_s", "step_s")
def demo(*, out: Out = Path("out/demo"), options: Options) -> None:
    """Assess a simulated recording, and write more of them to try the other commands on."""
    from sqi_ml.io.output import staged
    from sqi_ml.simulate import DEMO
    from sqi_ml.simulate.lab import write_demo_lab
    from sqi_ml.simulate.night import write_demo_cohort
    from sqi_ml.simulate.study import PEOPLE, write_demo_export, write_demo_tables

    result = sqi_ml.assess(DEMO.run().recording, **vars(options))
    result.save(out)
    with staged(out / "nights", last="records.csv") as scratch:
        write_demo_cohort(scratch)
    with staged(out / "lab") as scratch:
        write_demo_lab(scratch)
    for person in PEOPLE:
        with staged(out / "study" / person) as scratch:
            write_demo_export(scratch, person)
    with staged(out / "study") as scratch:
        write_demo_tables(scratch)
    typer.echo(
        f"This recording is simulated: {DEMO.hr_bpm:g} bpm, with three bursts of motion and a "
        "dropout."
    )
    _print_summary(result, out)
    nights, night = (shlex.quote(str(out / name)) for name in ("nights", "nights/night-01"))
    typer.echo(
        "Ten simulated, scored nights are there too. Try them with these, of which the second "
        "needs the 'cohort' extra:\n"
        f"  sqi-ml sleep {night}.edf --events {night}-nsrr.xml --out out/night\n"
        f"  sqi-ml cohort {nights} --out out/cohort\n"
        f"docs/tutorial.md trains a model on the six simulated people in {out / 'lab'}.\n"
        f"docs/tutorial-study.md compares conditions in the simulated study in {out / 'study'}."
    )


def _thread_count(asked: int | None) -> int:
    """The number of threads to use. They take the cores, so other libraries are kept to one."""
    from sqi_ml.threads import MOST_THREADS, available_cores, check_threads

    one_thread_each()
    count = min(available_cores(), MOST_THREADS) if asked is None else asked
    check_threads(count)
    return count


def _prepare_process() -> None:
    """Spare a short recording the start-up costs that can be avoided in a process of our own.

    The imports make many objects that last as long as the process. Searching those for garbage,
    during the imports and again at the exit, would add a tenth or more to the time. Compiling the
    report's templates afresh would add nearly as much.
    """
    if "numpy" in sys.modules:  # the command was called by a program, whose settings are its own
        return
    gc.disable()
    try:
        for module in ("io.reader", "pipeline.assess", "report.result_folder"):
            import_module(f"sqi_ml.{module}")
        gc.freeze()
    finally:
        gc.enable()
    from sqi_ml.report.html import templates
    from sqi_ml.report.template_cache import TemplateCache

    templates().bytecode_cache = TemplateCache()


def _print_summary(result: "sqi_ml.Assessment", out: Path) -> None:
    """Print the main figures, then the warnings on standard error."""
    from sqi_ml.assessment import recording_of
    from sqi_ml.report.overview import headline_figures

    typer.echo(recording_of(result).name)
    for label, text in (headline_figures(result) | {"Results": str(out)}).items():
        typer.echo(f"  {label:<12}{text}")
    for warning in result.summary["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
