"""What ``sqi-ml watch`` prints: plain lines into a pipe, or a few that change in a terminal."""

import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from threading import Event

import typer
from rich.console import Console
from rich.live import Live
from rich.text import Text

from sqi_ml.cli.support import printable
from sqi_ml.io.live.feed import Silence
from sqi_ml.stream.status import StreamStatus

_LINE_EVERY_S = 4
_REPEAT_SILENCE_S = 60
_HISTORY = 60  # statuses, which make two minutes
_LABEL_WIDTH = 12
_COLOURS = {"excellent": "green", "fair": "yellow", "bad": "red", None: "dim"}
_MARKS = {"excellent": "█#", "fair": "▄+", "bad": "▁_", None: "·."}  # in Unicode, and in ASCII


class Display:
    """Prints a line for every four seconds of signal, and all else on standard error.

    Args:
        name: The name of the input.
        stop: Is set when nobody reads the output any more.
    """

    def __init__(self, name: str, stop: Event) -> None:
        self._name, self._stop = printable(name), stop
        self._warned: set[str] = set()
        self._next_silence_s = 0.0

    @contextmanager
    def shown(self) -> Iterator[None]:
        """The block within which updates are shown."""
        yield

    def show(self, update: StreamStatus | Silence | str) -> None:
        """Show a status, a silence or a warning."""
        if isinstance(update, StreamStatus):
            self._show_status(update)
        elif isinstance(update, Silence):
            self._show_silence(update)
        elif update not in self._warned:
            self._warned.add(update)
            self.write(f"Warning: {update}", err=True)

    def sum_up(self, figures: Mapping[str, str], warnings: Iterable[str]) -> None:
        """Print the closing figures, and the warnings that are new or have a new count."""
        self.write(self._name)
        for label, text in figures.items():
            self.write(f"  {label:<{_LABEL_WIDTH}}{text}")
        for warning in warnings:
            self.show(warning)

    def write(self, line: str, *, err: bool = False) -> None:
        """Print a line at once."""
        with self._unless_closed(err=err):
            typer.echo(printable(line), err=err)

    def _show_status(self, now: StreamStatus) -> None:
        self._next_silence_s = 0.0
        if now.time_s % _LINE_EVERY_S == 0:
            line = f"{_clock(now.time_s)}  {now.quality or '-':<9}  {_rate(now):>7}"
            self.write(f"{line}  {now.hint}" if now.hint else line)

    def _show_silence(self, silence: Silence) -> None:
        if silence.seconds >= self._next_silence_s:
            self._next_silence_s = silence.seconds + _REPEAT_SILENCE_S
            self.write(_worded(silence), err=True)

    @contextmanager
    def _unless_closed(self, *, err: bool = False) -> Iterator[None]:
        """A closed pipe or terminal ends the watching, but the result must still be saved."""
        try:
            yield
        except OSError:
            self._stop.set()
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, (sys.stderr if err else sys.stdout).fileno())
            os.close(nowhere)


class Screen(Display):
    """Redraws the quality, the rate, their history and the hint in place."""

    def __init__(self, name: str, stop: Event) -> None:
        super().__init__(name, stop)
        self._console = Console(highlight=False)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._now = StreamStatus()
        self._qualities: deque[str | None] = deque(maxlen=_HISTORY)
        self._rates_bpm: deque[float | None] = deque(maxlen=_HISTORY)

    @staticmethod
    def is_possible() -> bool:
        """Whether the terminal can move its cursor."""
        return Console().is_interactive

    @contextmanager
    def shown(self) -> Iterator[None]:
        """The block within which the lines are on the screen."""
        self._live.start()
        try:
            self._draw()
            yield
        finally:
            with self._unless_closed():
                self._live.stop()

    def write(self, line: str, *, err: bool = False) -> None:
        """Print a line, above those that change."""
        if self._live.is_started and sys.stderr.isatty():
            with self._unless_closed():
                self._console.print(Text(printable(line)))
        else:
            super().write(line, err=err)

    def _show_status(self, now: StreamStatus) -> None:
        self._now = now
        self._qualities.append(now.quality)
        self._rates_bpm.append(now.hr_bpm)
        self._draw()

    def _show_silence(self, silence: Silence) -> None:
        self._draw(silence)

    def _draw(self, silence: Silence | None = None) -> None:
        """In a silence the last quality and rate are not shown, since they no longer hold."""
        now = StreamStatus() if silence else self._now
        room = max(self._console.width - _LABEL_WIDTH - 3, 1)
        is_ascii = self._console.options.ascii_only
        marks = [(_MARKS[one][is_ascii], _COLOURS[one]) for one in self._qualities][-room:]
        known_bpm = [bpm for bpm in self._rates_bpm if bpm is not None]
        span = f"   ({min(known_bpm):.0f} to {max(known_bpm):.0f} lately)" if known_bpm else ""
        rows = {
            "Quality": Text(now.quality or "-", f"bold {_COLOURS[now.quality]}"),
            "Heart rate": Text.assemble((_rate(now), "bold"), (span, "dim")),
            "History": Text.assemble(*marks),
        }
        lines = [
            Text.assemble(f"{self._name}  {_clock(self._now.time_s)}", ("  Ctrl-C stops", "dim")),
            *(Text.assemble(f"  {label:<{_LABEL_WIDTH}}", text) for label, text in rows.items()),
            Text(f"  {printable(_worded(silence)) if silence else now.hint or ''}"),
        ]
        with self._unless_closed():
            self._live.update(Text("\n").join(lines), refresh=True)


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _rate(now: StreamStatus) -> str:
    return "- bpm" if now.hr_bpm is None else f"{now.hr_bpm:.0f} bpm"


def _worded(silence: Silence) -> str:
    return f"No samples for {silence.seconds:,.0f} s. {silence.advice}"
