"""The command that judges a signal while it arrives: ``watch``."""

import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sqi_ml.cli.support import ModelFolder, with_flags
from sqi_ml.options import Options, ReadOptions

if TYPE_CHECKING:
    from sqi_ml.cli.watch_display import Display
    from sqi_ml.stream.watch import Watch

_SAME_PRESS_S = 1.0  # a launcher may pass on a Ctrl-C that this process has had already

Source = Annotated[
    Path | None,
    typer.Argument(
        metavar="[FILE]",
        help="A recording to replay, or a file to --follow. With '-' or none, standard input.",
    ),
]
Follow = Annotated[
    bool, typer.Option("--follow", help="Read a text file that is still growing, until Ctrl-C.")
]
Speed = Annotated[
    float | None,
    typer.Option(
        metavar="FACTOR",
        help="How fast to replay: 1 is real time, and 0 is as fast as possible. [default: 1 in a "
        "terminal, and otherwise 0]",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="A folder in which to save the result at the end, and live samples as they come.",
    ),
]


@with_flags(
    *("fs", "ppg", "ecg", "select"),
    *("window_s", "step_s", "polarity", "interval_threshold", "hr_threshold"),
)
def watch(
    file: Source = None,
    *,
    follow: Follow = False,
    speed: Speed = None,
    out: Out = None,
    reading: ReadOptions,
    model: ModelFolder = None,
    options: Options,
) -> None:
    """Show quality and heart rate while a signal is being recorded."""
    from sqi_ml.cli.watch_display import Display, Screen
    from sqi_ml.progress import bars_while_reading
    from sqi_ml.stream.watch import Watch, open_feed

    in_terminal = sys.stdout.isatty()
    with bars_while_reading():
        feed = open_feed(
            None if file == Path("-") else file,
            reading,
            follow=follow,
            speed=speed,
            usual_speed=1 if in_terminal else 0,
            out=out,
        )
    watching = Watch(feed, model, options)
    with _stop_on_signals() as stop:
        display = (Screen if in_terminal and Screen.is_possible() else Display)(feed.name, stop)
        with display.shown():
            for update in watching.updates(stop):
                display.show(update)
        _finish(watching, display, out)
    if watching.error:
        raise watching.error


def _finish(watching: "Watch", display: "Display", out: Path | None) -> None:
    """Save the result if one is wanted, and print the summary."""
    from sqi_ml.io.live.samples_file import NAME
    from sqi_ml.io.live.text import TextFeed
    from sqi_ml.report.overview import headline_figures

    totals = watching.totals
    if not totals.duration_s:
        display.write("Stopped before any sample came.")
    elif out is None:
        figures = {
            "Heart rate": "not known" if totals.hr_bpm is None else f"{totals.hr_bpm:.1f} bpm",
            "Usable": f"{totals.usable_s / totals.duration_s:.0%} of the time",
            "Duration": f"{totals.duration_s:,.0f} s",
            "Pulses": f"{totals.n_pulses:,}",
        }
        display.sum_up(figures, watching.feed.warnings())
    else:
        kept = {"Samples": str(out / NAME)} if isinstance(watching.feed, TextFeed) else {}
        display.write("Assessing all that was seen.", err=True)
        try:
            result = watching.save(out)
        except BaseException:
            for path in kept.values():
                way_out = f"sqi-ml assess {shlex.quote(path)}"
                display.write(f"No result was saved, but the samples were: {way_out}", err=True)
            raise
        figures = headline_figures(result) | {"Results": str(out)} | kept
        display.sum_up(figures, result.summary["warnings"])


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets. A further Ctrl-C aborts."""
    stop, stopped_at = threading.Event(), 0.0

    def ask_to_stop(number: int, _frame: object) -> None:
        nonlocal stopped_at
        if not stopped_at:
            stopped_at = time.monotonic()
            stop.set()
        elif number == signal.SIGINT and time.monotonic() - stopped_at > _SAME_PRESS_S:
            raise KeyboardInterrupt

    numbers = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGHUP")]
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # no other thread may handle signals
    # A signal that is being ignored, as under nohup, stays so.
    numbers = [one for one in numbers if signal.getsignal(one) != signal.SIG_IGN]
    earlier = {number: signal.signal(number, ask_to_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
