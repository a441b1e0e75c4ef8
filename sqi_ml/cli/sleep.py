"""``sqi-ml sleep``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import sqi_ml
from sqi_ml.cli.assess import (
    Constants,
    Delay,
    Detector,
    Ecg,
    File,
    Polarity,
    Ppg,
    Rate,
    Refinement,
    Report,
    Step,
    Threshold,
    Window,
    print_summary,
)
from sqi_ml.cli.support import ModelFolder, Out

Events = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="Scoring: NSRR or Profusion XML, EDF+ or CSV. [default: the EDF's own annotations]",
    ),
]


def sleep(
    file: File,
    events: Events = None,
    out: Out = Path("out"),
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
    report: Report = True,
) -> None:
    """Assess a sleep study, and measure by stage, event and arousal."""
    from sqi_ml.io.output import check_writable
    from sqi_ml.io.reader import read_spo2
    from sqi_ml.io.scoring import read_own_scoring, read_scoring
    from sqi_ml.pipeline.options import parse_constants
    from sqi_ml.report.sleep import save_night, with_night
    from sqi_ml.sleep import analyse

    check_writable(out)
    recording = sqi_ml.read(file, fs, ppg, ecg)
    scoring = read_scoring(events) if events else read_own_scoring(file)
    result = sqi_ml.assess(
        recording,
        model,
        window_s=window,
        step_s=step,
        polarity=polarity,
        detector=detector,
        refinement=refinement,
        interval_threshold=interval_threshold,
        ppg_delay_ms=ppg_delay_ms,
        ecg_guided=parse_constants(ecg_guided or []),
        features=features,
    )
    night = analyse(result, scoring, read_spo2(file, fs))
    save_night(result, night, out, report=report, inputs=[file, events or file])
    print_summary(with_night(result, night), out)
    arousals = night.summary["arousals"]
    typer.echo(f"  {'Events':<12}{len(scoring.events):,}")
    typer.echo(f"  {'Arousals':<12}{arousals['n_included']:,} of {arousals['n']:,} included")
