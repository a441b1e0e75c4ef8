"""``Cohort``: the table and statistics of a run, and the files in which they are saved."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sqi_ml._version import __version__
from sqi_ml.cohort import plots
from sqi_ml.cohort.statistics import TABLES
from sqi_ml.cohort.statistics.coverage import COVERAGE_COLUMNS
from sqi_ml.cohort.tidy_tables import TIDY_FILES, TidyTable
from sqi_ml.io.csv_tables import write_csv
from sqi_ml.io.output import staged
from sqi_ml.morphology.indices import INDICES
from sqi_ml.report.html import records, templates
from sqi_ml.report.overview import cause_text, caveat_text
from sqi_ml.sleep.inclusion import EXCLUSIONS

if TYPE_CHECKING:
    from sqi_ml.cohort.study import Study

PASSED_OVER = "cohort_passed_over.csv"
FILES = (
    *("cohort.csv", "cohort.parquet", "cohort.html", PASSED_OVER, *TIDY_FILES.values()),
    *(f"{name}.csv" for name in TABLES),
)

CAVEAT_COLUMNS = {
    "hr_tracked_caveat": "hr_tracked_bpm",
    "hr_caveat": "hr_bpm",
    "rmssd_caveat": "rmssd_ms",
}

COLUMNS = {
    **dict.fromkeys(("record", "subject", "status", "cause"), "str"),
    "duration_s": "float64",
    "n_pulses": "Int64",
    **dict.fromkeys(("basic_fraction", "high_fraction", "interval_fraction"), "float64"),
    **dict.fromkeys(("hr_bpm", "rmssd_ms", "sdnn_ms", "pat_ms", "breathing_rate_bpm"), "float64"),
    **dict.fromkeys(("n_events", "n_arousals"), "Int64"),
    **dict.fromkeys(("start_time", "polarity", "warnings", "file", "events", "folder"), "str"),
    **dict.fromkeys(("work_s", "hr_tracked_bpm", "tracked_fraction"), "float64"),
    **dict.fromkeys((*CAVEAT_COLUMNS, "withheld_cause"), "str"),
    "withheld_fraction": "float64",
    "ppg_channel": "str",
    "n_heartbeats": "Int64",
    **dict.fromkeys(COVERAGE_COLUMNS, "float64"),
}
"""The table has these columns and types in every run, also if every recording failed."""

SHAPE_COLUMNS = {
    "n_excellent": "Int64",
    **{name + suffix: "float64" for name in INDICES for suffix in ("", "_iqr")},
}
"""Those that it gains with ``morphology``."""

_NAMES = {
    "apnea_desaturation": "apnea, desaturation",
    "hypopnea_desaturation": "hypopnea, desaturation",
    "delay_s": "delay (s)",
    "sleep_h": "sleep (h)",
    "wake_after_sleep_onset_h": "wake after sleep onset (h)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Cohort:
    """What ``assess_cohort`` found. docs/cohorts.md describes the tables.

    Attributes:
        name: The name of the folder or manifest.
        model: The model's name, digest and thresholds, as ``Model.describe`` gives them.
        table: A row per recording. Its ``folder``, within the output folder, holds the
            recording's own result for ``load_result``.
        statistics: The tables of coverage and of a sleep cohort, by the names of their files.
        reused: How many recordings an earlier run had finished.
        warnings: What concerns the run as a whole. Each recording's own are in its row.
        passed_over: A row for each ``file`` of the folder that is no recording, with the
            ``reason``, and whether it ``may_be_recording`` all the same.
    """

    name: str
    model: dict[str, Any]
    table: pd.DataFrame
    statistics: dict[str, pd.DataFrame]
    reused: int
    warnings: list[str]
    passed_over: pd.DataFrame
    _tidy: dict[str, TidyTable] = field(default_factory=dict, kw_only=True)

    @property
    def epochs(self) -> pd.DataFrame | None:
        """A row for each epoch of each recording, or None if no epochs were asked for.

        A large table is read from ``cohort_epochs.csv`` when it is first used. That raises an
        ``InputError`` if the file has changed since this run.
        """
        return self._tidy["epochs"].frame if "epochs" in self._tidy else None

    @property
    def days(self) -> pd.DataFrame | None:
        """A row for each day of each recording, or None if no recording's start is known.

        Like ``epochs``, a large table is read when it is first used, from ``cohort_days.csv``.
        """
        return self._tidy["days"].frame if "days" in self._tidy else None

    @property
    def failed(self) -> pd.DataFrame:
        """The rows of the recordings that failed."""
        return self.table[self.table["status"] == "failed"]

    def __repr__(self) -> str:
        counts = f"{len(self.table):,} recordings, {len(self.failed):,} failed"
        return "\n".join(
            [f"Cohort {self.name!r}: {counts}", *(f"Warning: {w}" for w in self.warnings)]
        )


def save_cohort(
    cohort: Cohort,
    study: "Study",
    folder: Path,
    *,
    linked: bool,
    bad_signal: bool,
    as_published: bool,
) -> None:
    """Write the tables, the statistics and ``cohort.html``: all of them, or none."""
    done = cohort.table[cohort.table["status"] == "ok"]
    template = templates("sqi_ml.cohort").get_template("cohort.html")
    page = template.render(
        title=f"Cohort: {cohort.name}",
        cohort=cohort,
        study=study,
        passed_over_file=PASSED_OVER,
        version=__version__,
        failed=records(cohort.failed),
        done=records(done.sort_values(["basic_fraction", "interval_fraction"], kind="stable")),
        total_s=done["duration_s"].sum(),
        usable_s=(done["duration_s"] * done["basic_fraction"]).sum(),
        histogram=np.bincount(np.minimum(done["basic_fraction"] * 10, 9).astype(int), minlength=10),
        statistics={
            name: records(table)
            for name, table in cohort.statistics.items()
            if name != "subject_medians"
        },
        has_events=done["n_events"].notna().any(),
        linked=linked,
        bad_signal=bad_signal,
        as_published=as_published,
        plots=plots.draw(cohort.statistics),
        exclusions=EXCLUSIONS,
        named=_in_words,
        cause_text=cause_text,
        caveat_text=caveat_text,
    )
    with staged(folder, stale=FILES, last="cohort.csv") as scratch:
        for name, table in {"cohort": cohort.table, **cohort.statistics}.items():
            write_csv(table, scratch / f"{name}.csv")
        for tidy in study.tables.values():
            tidy.path.rename(scratch / tidy.path.name)
        if len(cohort.passed_over):
            write_csv(cohort.passed_over, scratch / PASSED_OVER)
        cohort.table.to_parquet(scratch / "cohort.parquet", index=False)
        (scratch / "cohort.html").write_text(page, encoding="utf-8")


def _in_words(name: str) -> str:
    """The name of a group or a figure, as the page shows it."""
    words = _NAMES.get(name, name.replace("_", " ").removeprefix("n "))
    return words.replace("ecg guided fraction", "ECG-guided high quality,")
