"""Finding the recordings and scoring files in a folder tree."""

import os
from collections.abc import Iterator
from pathlib import Path

from sqi_ml.assessment import TABLES
from sqi_ml.cohort.report import FILES
from sqi_ml.cohort.statistics import NIGHT_TABLES
from sqi_ml.io.reader import is_recording
from sqi_ml.io.scoring import is_scoring

_RESULTS = {*FILES, *(f"{name}.csv" for name in (*TABLES, *NIGHT_TABLES))}
_MARKS_OF_RESULTS = {"summary.json", "cohort.html"}


def walk(folder: Path, out: Path, warnings: list[str]) -> Iterator[Path]:
    """Every file, and every folder that is one recording. Results and hidden files are skipped."""
    seen, waiting = {out.resolve()}, [folder]
    while waiting:
        parent = waiting.pop()
        if parent.resolve() in seen:
            continue
        seen.add(parent.resolve())
        try:
            names = sorted(path.name for path in parent.iterdir())
        except OSError as error:
            warnings.append(f"The folder {parent} was left out: {error.strerror}.")
            continue
        if _MARKS_OF_RESULTS.intersection(names):
            names = [name for name in names if name not in _RESULTS]
        if is_recording(parent):
            yield parent
            continue
        for path in (parent / name for name in names if not name.startswith((".", "__MACOSX"))):
            if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises if access is denied)
                waiting.append(path)
            else:
                yield path


def may_be_scoring(path: Path) -> bool:
    """Any XML counts, so that a damaged scoring file fails its night instead of going unseen."""
    return path.suffix.lower() == ".xml" or (os.path.isfile(path) and is_scoring(path))  # noqa: PTH113
