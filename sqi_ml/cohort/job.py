"""The work on one recording. It runs on a worker, and only a few figures come back."""

import tempfile
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from sqi_ml.classify import Model
from sqi_ml.cohort import receipts
from sqi_ml.cohort.entries import Entry, printable
from sqi_ml.cohort.receipts import RECEIPT, Receipt
from sqi_ml.cohort.settings import SCRATCH, Settings
from sqi_ml.errors import InputError
from sqi_ml.io.output import staged
from sqi_ml.io.reader import read, read_spo2
from sqi_ml.io.scoring import read_scoring
from sqi_ml.pipeline import assess
from sqi_ml.report.files import save
from sqi_ml.report.sleep import save_night
from sqi_ml.sleep import analyse

_HEADLINE = (
    "start_time",
    "polarity",
    "duration_s",
    "n_pulses",
    "basic_fraction",
    "high_fraction",
    "hr_bpm",
    "pat_ms",
    "breathing_rate_bpm",
)


@dataclass(frozen=True, slots=True)
class Outcome:
    """A recording's figures, or the cause of its failure. ``reused`` if an earlier run made it."""

    figures: dict[str, Any] = field(default_factory=dict)
    cause: str = ""
    reused: bool = False


@dataclass(frozen=True, slots=True)
class Job:
    """One recording to assess. ``method`` is the driver's digest from ``Settings.load``."""

    entry: Entry
    settings: Settings
    method: str

    def finished(self) -> Outcome | None:
        """An earlier run's outcome, if no input was touched since. It reads no recording."""
        try:
            receipt = self._receipt()
            if receipt and receipt.stamp == receipts.stamp(self._inputs()):
                return Outcome(receipt.figures, reused=True)
        except OSError:
            pass  # the worker will name the cause
        return None

    def run(self) -> Outcome:
        """Assess the recording and write its results. Any error becomes the outcome's cause."""
        try:
            return self._run()
        except InputError as error:
            return Outcome(cause=printable(error))
        except OSError as error:
            return Outcome(cause=printable(f"Cannot use {error.filename}: {error.strerror}."))
        except Exception as error:
            return Outcome(cause=printable(f"Unexpected {type(error).__name__}: {error}"))

    def _run(self) -> Outcome:
        started = time.perf_counter()
        model, folder = worker_model(self.settings, self.method), self.settings.folder(self.entry)
        inputs = self._inputs()
        stamp, content = receipts.stamp(inputs), receipts.content(inputs)
        if (receipt := self._receipt()) and receipt.content == content:
            replace(receipt, stamp=stamp).write(folder)
            return Outcome(receipt.figures, reused=True)
        (self.settings.out / SCRATCH).mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=self.settings.out / SCRATCH) as scratch:
            fresh = Path(scratch, "results")
            figures = self._assess(model, fresh)
            figures["work_s"] = round(time.perf_counter() - started, 2)
            Receipt(self._recipe(), stamp, content, receipts.sizes(fresh), figures).write(fresh)
            _publish(fresh, folder, inputs)
        return Outcome(figures)

    def _assess(self, model: Model, folder: Path) -> dict[str, Any]:
        entry, settings = self.entry, self.settings
        fs, ppg, ecg = settings.reading(entry)
        scoring = read_scoring(entry.events) if entry.events else None
        result = assess(read(entry.file, fs, ppg, ecg), model, **asdict(settings.options))
        if scoring is None:
            save(result, folder, report=settings.report)
            return _figures(result.summary, [])
        night = analyse(result, scoring, read_spo2(entry.file, fs))
        save_night(result, night, folder, report=settings.report)
        counts = {f"n_{name}": len(night.tables[name]) for name in ("events", "arousals")}
        return _figures(result.summary, night.summary["warnings"]) | counts

    def _inputs(self) -> list[Path]:
        return receipts.inputs(self.entry.file, self.entry.events)

    def _recipe(self) -> str:
        return receipts.digest(
            [self.method, self.settings.reading(self.entry), self.entry.events is None]
        )

    def _receipt(self) -> Receipt | None:
        folder = self.settings.folder(self.entry)
        receipt = Receipt.read(folder)
        return receipt if receipt and receipt.holds(folder, self._recipe()) else None


def worker_model(settings: Settings, method: str) -> Model:
    """The model, on a worker that has the driver's version, model and output folder."""
    model, own = settings.load()
    if own != method:
        raise InputError("A worker has another version of sqi-ml or of the model. Make them alike.")
    if not settings.out.is_dir():
        raise InputError(f"A worker cannot see {settings.out}. Use a shared folder for --out.")
    return model


def _publish(fresh: Path, folder: Path, inputs: list[Path]) -> None:
    """New results appear in one step. Earlier ones are replaced; the user's own files are kept."""
    folder.parent.mkdir(exist_ok=True)
    if not folder.exists():
        fresh.rename(folder)
        return
    earlier = Receipt.read(folder)
    stale = set(earlier.files if earlier else ()) & set(receipts.sizes(folder))
    with staged(folder, stale=stale, inputs=inputs, last=RECEIPT) as scratch:
        for path in list(fresh.iterdir()):
            path.rename(scratch / path.name)


def _figures(summary: dict[str, Any], more_warnings: list[str]) -> dict[str, Any]:
    return {
        **{name: summary[name] for name in _HEADLINE},
        "interval_fraction": summary["coverage"]["interval_fraction"],
        **{name: summary["hrv"][name] for name in ("rmssd_ms", "sdnn_ms")},
        "warnings": printable(" ".join(dict.fromkeys([*summary["warnings"], *more_warnings]))),
    }
