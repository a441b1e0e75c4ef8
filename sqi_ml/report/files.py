"""The output folder of an assessment."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import orjson
import pandas as pd

from sqi_ml.assessment import Assessment
from sqi_ml.io.output import staged, write_csv, write_json
from sqi_ml.report.page import render

_PAGE = "report.html"


def save(
    result: Assessment, folder: Path, *, report: bool = True, inputs: Iterable[Path] = ()
) -> None:
    """Write every table, ``summary.json`` and ``report.html``: all of them, or none."""
    write_results(folder, result.tables, result.summary, render(result) if report else None, inputs)


def write_results(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    summary: dict[str, Any],
    page: str | None,
    inputs: Iterable[Path],
) -> None:
    """Replace the results in a folder, unless that would replace one of the inputs."""
    with staged(
        folder, stale=_earlier_files(folder), inputs=inputs, last="summary.json"
    ) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        files = sorted([*(path.name for path in scratch.iterdir()), *([_PAGE] if page else [])])
        write_json(summary | {"files": files}, scratch / "summary.json")
        if page is not None:
            (scratch / _PAGE).write_text(page, encoding="utf-8")


def _earlier_files(folder: Path) -> list[str]:
    """What an earlier result in this folder wrote. No other file is ever removed."""
    try:
        listed = orjson.loads((folder / "summary.json").read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []
