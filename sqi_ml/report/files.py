"""The output folder of an assessment."""

from collections.abc import Iterable
from pathlib import Path

from sqi_ml.assessment import TABLES, Assessment
from sqi_ml.io.output import staged, write_csv, write_json
from sqi_ml.report.page import render


def save(
    result: Assessment, folder: Path, *, report: bool = True, inputs: Iterable[Path] = ()
) -> None:
    """Write every table, ``summary.json`` and ``report.html``: all of them, or none."""
    stale = [*(f"{name}.csv" for name in TABLES), "report.html"]
    with staged(folder, stale=stale, inputs=inputs, last="summary.json") as scratch:
        for name, table in result.tables.items():
            write_csv(table, scratch / f"{name}.csv")
        write_json(result.summary, scratch / "summary.json")
        if report:
            (scratch / "report.html").write_text(render(result), encoding="utf-8")
