"""``sqi-ml assess`` and ``sqi-ml demo``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Argument, Option

import sqi_ml
from sqi_ml.cli.support import ModelFolder, Out

if TYPE_CHECKING:
    from sqi_ml.assessment import Assessment

File = Annotated[Path, Argument(metavar="FILE", help="A recording: a file or an export folder.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The PPG's rate, if the file has none.")]
Ppg = Annotated[str | None, Option(metavar="NAME", help="The PPG channel.")]
Ecg = Annotated[str | None, Option(metavar="NAME", help="The ECG channel; 'none' ignores it.")]
Window = Annotated[float, Option(metavar="SECONDS", help="Length of a row of windows.csv.")]
Step = Annotated[
    float | None, Option(metavar="SECONDS", help="From window to window. [default: the window]")
]
Polarity = Annotated[
    Literal["auto", "normal", "inverted"], Option(help="'inverted' if the pulses point down.")
]
Detector = Annotated[
    str, Option(metavar="NAME", help="tracking, elgendi, envelope, slope, lazaro.")
]
Refinement = Annotated[str, Option(metavar="NAME", help="parabola, spline or regression.")]
Threshold = Annotated[
    float | None, Option(metavar="P", help="Least p_interval of a reported interval.")
]
Delay = Annotated[
    float | None, Option(metavar="MS", help="How long the device delays the PPG against the ECG.")
]
Constants = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="A constant of the ECG-guided index, such as theta2=0.0005."),
]
Report = Annotated[bool, Option(help="Write report.html.")]


def assess(
    file: File,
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
    """Judge every pulse of a recording, and measure from the good ones."""
    from sqi_ml.io.output import check_writable
    from sqi_ml.pipeline.options import parse_constants
    from sqi_ml.report.files import save

    check_writable(out)
    result = sqi_ml.assess(
        sqi_ml.read(file, fs, ppg, ecg),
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
    save(result, out, report=report, inputs=[file])
    print_summary(result, out)


def demo(out: Out = Path("out/demo"), window: Window = 10.0, step: Step = None) -> None:
    """Assess a simulated recording."""
    from sqi_ml.report.files import save
    from sqi_ml.simulate import Simulation

    simulation = Simulation(
        duration_s=600,
        ecg_fs=256,
        diastolic=0.65,
        motion_s=((11, 16), (150, 215), (420, 450)),
        dropouts_s=((300, 315),),
    )
    result = sqi_ml.assess(simulation.run().recording, window_s=window, step_s=step)
    save(result, out)
    typer.echo(
        f"This recording is simulated: {simulation.hr_bpm:g} bpm, with three bursts of motion and "
        "a dropout."
    )
    print_summary(result, out)


def print_summary(result: "Assessment", out: Path) -> None:
    """Print the verdict, then warnings on standard error."""
    from sqi_ml.report.html import number, percent

    summary = result.summary
    lines = {
        "Duration": f"{summary['duration_s']:,.0f} s",
        "Pulses": f"{summary['n_pulses']:,}",
        "Usable": f"{percent(summary['basic_fraction'])} of the time",
        "Heart rate": f"{number(summary['hr_bpm'], 1)} bpm",
        **({"PAT": f"{number(summary['pat_ms'])} ms"} if summary["ecg"] else {}),
        "Results": str(out),
    }
    typer.echo(result.recording.name)
    for name, value in lines.items():
        typer.echo(f"  {name:<12}{value}")
    for warning in summary["warnings"]:
        typer.echo(f"Warning: {warning}", err=True)
