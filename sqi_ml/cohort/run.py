"""A run over a cohort: the steps, in order."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from distributed import Client, KilledWorker

from sqi_ml.cohort.cluster import check_workers, connected, run_jobs
from sqi_ml.cohort.entries import Entry, find_entries, printable
from sqi_ml.cohort.job import Job, Outcome
from sqi_ml.cohort.report import FILES, Cohort, save_cohort
from sqi_ml.cohort.settings import RECORDINGS, SCRATCH, Settings
from sqi_ml.cohort.statistics import Nights, sleep_statistics
from sqi_ml.cohort.table import cohort_table
from sqi_ml.errors import InputError
from sqi_ml.io.output import check_writable

Progress = Callable[[str, int, int], None]  # what is going on, recordings done, and their total


@dataclass(frozen=True)
class Run:
    """Where the work is done, and how it is summed up. Neither changes a recording's results.

    Attributes:
        workers: How many local workers to start, if there is no ``scheduler``.
        bad_signal: Whether arousals in bad signal count in the statistics, as in the paper.
    """

    settings: Settings
    scheduler: str | None = None
    workers: int | None = None
    bad_signal: bool = True

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler:
            raise InputError("--workers is for a local cluster. With --scheduler, leave it out.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers must be at least 1, not {self.workers}.")

    def over(self, source: Path, progress: Progress) -> Cohort:
        """Assess what is not finished in a folder or manifest, and write the cohort's results."""
        out = self.settings.out
        model, method = self.settings.load()
        _check_places(source, out)
        entries, warnings = find_entries(source, out)
        jobs = [Job(entry, self.settings, method) for entry in entries]
        outcomes, statistics = self._work(jobs, progress, warnings)
        if doubts := sum(bool(entry.doubt) for entry in entries):
            warnings.append(
                f"Recordings assessed without scoring, since the match was ambiguous: {doubts}. "
                "See their warnings in cohort.csv."
            )
        cohort = Cohort(
            name=printable(source.resolve().name),
            model=model.describe(),
            table=cohort_table({entry: outcomes[entry] for entry in entries}, self.settings),
            statistics=statistics,
            reused=sum(outcome.reused for outcome in outcomes.values()),
            warnings=list(map(printable, warnings)),
        )
        save_cohort(cohort, out, linked=self.settings.report, bad_signal=self.bad_signal)
        for scratch in out.glob(f"{SCRATCH}*"):  # what killed processes left
            shutil.rmtree(scratch, ignore_errors=True)
        return cohort

    def _work(
        self, jobs: list[Job], progress: Progress, warnings: list[str]
    ) -> tuple[dict[Entry, Outcome], dict[str, pd.DataFrame]]:
        outcomes = {job.entry: outcome for job in jobs if (outcome := job.finished())}
        pending = [job for job in jobs if job.entry not in outcomes]

        def show(threads: int) -> None:
            progress("Assessing" if threads else "Waiting for workers", len(outcomes), len(jobs))

        show(1)
        if not pending and not any(job.entry.events for job in jobs):
            return outcomes, {}
        with connected(self.scheduler, self.workers, most=max(len(pending), 1)) as client:
            self.settings.out.mkdir(parents=True, exist_ok=True)
            check_workers(client, jobs[0])
            for job, outcome in run_jobs(client, pending, show):
                outcomes[job.entry] = outcome
            scored = [j.entry for j in jobs if j.entry.events and not outcomes[j.entry].cause]
            nights = [(entry.subject, self.settings.folder(entry)) for entry in scored]
            progress("Summing up", len(jobs), len(jobs))
            statistics = self._statistics(client, nights, warnings) if nights else {}
        progress("Assessed", len(jobs), len(jobs))
        return outcomes, statistics

    def _statistics(
        self, client: Client, nights: Nights, warnings: list[str]
    ) -> dict[str, pd.DataFrame]:
        """On a worker, since they need every arousal of the cohort in memory."""
        future = client.submit(sleep_statistics, nights, bad_signal=self.bad_signal, pure=False)
        try:
            return dict(future.result())
        except (KilledWorker, MemoryError, ValueError, FileNotFoundError) as error:
            warnings.append(f"The sleep statistics failed ({error!r:.200}). Run the command again.")
            return {}


def _check_places(source: Path, out: Path) -> None:
    check_writable(out / RECORDINGS)
    source, out = source.resolve(), out.resolve()
    if source in (out, *(out / name for name in FILES)) or source.is_relative_to(out / RECORDINGS):
        raise InputError(f"The results would be written over {source}. Choose another --out.")
