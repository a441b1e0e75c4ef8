"""The files that sum up a cohort."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._version import __version__
from sqi_ml.cohort.statistics import TABLES
from sqi_ml.io.output import staged, write_csv
from sqi_ml.report.html import templates

FILES = ("cohort.csv", "cohort.parquet", "cohort.html", *(f"{name}.csv" for name in TABLES))

_NAMES = {
    "apnea_desaturation": "apnea, desaturation",
    "hypopnea_desaturation": "hypopnea, desaturation",
    "delay_s": "delay (s)",
}


@dataclass(frozen=True, eq=False)
class Cohort:
    """What a run found.

    Attributes:
        table: A row per recording.
        statistics: The tables of a sleep cohort, by the names of their files.
        reused: How many recordings an earlier run had finished.
    """

    name: str
    model: dict[str, Any]
    table: pd.DataFrame
    statistics: dict[str, pd.DataFrame]
    reused: int
    warnings: list[str]

    @property
    def failed(self) -> pd.DataFrame:
        """The rows of the recordings that failed."""
        return self.table[self.table["status"] == "failed"]


def save_cohort(cohort: Cohort, folder: Path, *, linked: bool, bad_signal: bool) -> None:
    """Write the table, the statistics and ``cohort.html``: all of them, or none."""
    done = cohort.table[cohort.table["status"] == "ok"]
    template = templates("sqi_ml.cohort").get_template("cohort.html")
    page = template.render(
        title=f"Cohort: {cohort.name}",
        cohort=cohort,
        version=__version__,
        failed=_rows(cohort.failed),
        done=_rows(done.sort_values(["basic_fraction", "interval_fraction"], kind="stable")),
        total_s=done["duration_s"].sum(),
        usable_s=(done["duration_s"] * done["basic_fraction"]).sum(),
        histogram=np.bincount(np.minimum(done["basic_fraction"] * 10, 9).astype(int), minlength=10),
        statistics={
            name: _rows(table)
            for name, table in cohort.statistics.items()
            if name != "subject_medians"
        },
        linked=linked,
        bad_signal=bad_signal,
        named=lambda name: _NAMES.get(name, name.replace("_", " ")),
        p_value=_p_value,
    )
    with staged(folder, stale=FILES, last="cohort.csv") as scratch:
        for name, table in {"cohort": cohort.table, **cohort.statistics}.items():
            write_csv(table, scratch / f"{name}.csv")
        cohort.table.to_parquet(scratch / "cohort.parquet", index=False)
        (scratch / "cohort.html").write_text(page, encoding="utf-8")


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _p_value(p: float | None) -> str:
    if p is None or math.isnan(p):
        return "\N{EN DASH}"
    return "<0.001" if p < 0.001 else f"{p:.3f}"
