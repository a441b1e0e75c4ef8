"""The output folder of an assessment."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sqi_ml.assessment import TABLES, Assessment
from sqi_ml.io.output import staged, write_csv, write_json
from sqi_ml.report.page import render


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
    stale = [*(f"{name}.csv" for name in TABLES), "report.html"]
    with staged(folder, stale=stale, inputs=inputs, last="summary.json") as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        write_json(summary, scratch / "summary.json")
        if page is not None:
            (scratch / "report.html").write_text(page, encoding="utf-8")
