"""The command that shows how a file would be read: ``info``."""

from typing import TYPE_CHECKING

import typer

from sqi_ml.cli.support import File, printable, with_flags
from sqi_ml.options import ReadOptions

if TYPE_CHECKING:
    from sqi_ml.io.source import Source
    from sqi_ml.recording import Recording, Signal


@with_flags()
def info(file: File, reading: ReadOptions) -> None:
    """List a file's channels, show what would be read from it, and say why."""
    from sqi_ml.io.choose import choose
    from sqi_ml.io.limits import Limits
    from sqi_ml.io.reader import opened
    from sqi_ml.progress import bars_while_reading

    with bars_while_reading(), opened(file, Limits(), reading) as source:
        _print_channels(file.absolute().name, source)
        try:
            recording = choose(
                source, file.name, Limits(), fs=reading.fs, ppg=reading.ppg, ecg=reading.ecg
            )
        finally:  # they help most when the choice fails
            _print("How it is read")
            for explanation in dict.fromkeys(source.explanations):
                _print(f"  {explanation}")
    _print_choice(recording)


def _print_channels(name: str, source: "Source") -> None:
    _print(f"{name} holds")
    width = max((len(channel.name) for channel in source.channels), default=0)
    for channel in source.channels:
        rate = f"{channel.fs:.6g} Hz" if channel.fs else "no rate"
        _print(f"  {channel.name:<{width}}  {rate:>11}  {channel.unit}")


def _print_choice(recording: "Recording") -> None:
    start, clock = recording.start_time, recording.time_of_day
    undated = "not stated" if clock is None else f"{clock:%H:%M:%S}, on a date that is not stated"
    lines = [
        ("Start", start.isoformat(" ", "seconds") if start else undated),
        ("Duration", f"{recording.duration_s:,.1f} s"),
        ("PPG", _describe(recording.ppg)),
        *(("Extra PPG", _describe(channel)) for channel in recording.extra_ppg),
        ("ACC", _describe(recording.acc)),
        ("ECG", _describe(recording.ecg)),
    ]
    _print("It would be read as")
    for name, value in lines:
        _print(f"  {name:<10}{value}")
    if recording.extra_ppg:
        _print("The default model reads them all, and may put an extra PPG first if it is clearer.")
    for warning in recording.warnings:
        _print(f"Warning: {warning}", err=True)


def _describe(signal: "Signal | None") -> str:
    import numpy as np

    if signal is None:
        return "none"
    missing = np.mean(~np.isfinite(signal.samples))
    gaps = f", {100 * missing:.3g}% missing" if missing else ""
    return f"{signal.name} at {signal.fs:.6g} Hz{gaps}"


def _print(line: str, *, err: bool = False) -> None:
    typer.echo(printable(line).rstrip(), err=err)
