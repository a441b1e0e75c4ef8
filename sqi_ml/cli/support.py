"""What commands share: options, progress bars and the check for an optional install."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sqi_ml.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
ModelFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A model folder. [default: the shipped model]")
]
Corpora = Annotated[list[Path], typer.Argument(metavar="CORPUS...", help="Corpus folders.")]


def require(extra: str, *modules: str) -> None:
    """Stop with the install line if the modules of an extra are missing."""
    if not all(map(find_spec, modules)):
        raise InputError(
            f"This command needs the {extra!r} extra. In the project's folder, run:\n"
            f'  pip install ".[{extra}]"'
        )


def one_thread_each() -> None:
    """Keep numerical libraries to one thread, in this process and in the workers that it starts."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@contextmanager
def progress_bars() -> Iterator["Progress"]:
    """Bars on standard error."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (text, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bars:
        yield bars
