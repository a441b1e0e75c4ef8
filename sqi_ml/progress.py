"""Progress bars for the jobs that take long."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_MB = 10**6
_reading_bars: "ContextVar[Callable[[], Progress] | None]" = ContextVar(
    "reading_bars", default=None
)


def progress_bars(*, shown: bool = True) -> "Progress":
    """Bars on standard error, for a ``with`` block. Unless ``shown``, they count in silence."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True, quiet=not shown), disable=not shown)


@contextmanager
def bars_while_reading() -> Iterator[None]:
    """Show a bar for each long file that this block reads. A short file shows nothing."""
    bars = cache(progress_bars)  # made on first use, so that a short file does not wait for rich
    token = _reading_bars.set(bars)
    try:
        yield
    finally:
        _reading_bars.reset(token)
        if bars.cache_info().currsize and bars().tasks:
            bars().stop()


def report_reading(name: str, done_bytes: int, total_bytes: int) -> None:
    """Say how far a long file has been read, in case ``bars_while_reading`` is listening."""
    if (get_bars := _reading_bars.get()) is None:
        return
    bars = get_bars()
    if not bars.tasks:
        shown = "".join(filter(str.isprintable, name))
        bars.add_task(f"Reading {shown}, MB", total=total_bytes / _MB)
        bars.start()
    bars.update(bars.task_ids[0], completed=done_bytes / _MB)
    if done_bytes == total_bytes:
        bars.stop()
        bars.remove_task(bars.task_ids[0])
