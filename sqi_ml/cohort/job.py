"""The work on one recording. It runs on a worker, and only a few figures come back."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

from sqi_ml._version import __version__
from sqi_ml.assessment import Assessment
from sqi_ml.cohort import receipts
from sqi_ml.cohort.entries import Entry, printable
from sqi_ml.cohort.epoch_plan import PlannedEpochs
from sqi_ml.cohort.layout import RECORDINGS, Claim
from sqi_ml.cohort.receipts import RECEIPT, Receipt
from sqi_ml.cohort.results import CAVEAT_COLUMNS, SHAPE_COLUMNS
from sqi_ml.cohort.statistics.coverage import COVERAGE_COLUMNS
from sqi_ml.errors import InputError, Interface, current_interface, option, worded_for
from sqi_ml.io.epochs import OWN_MARKS, TAKEN_FOR_UTC
from sqi_ml.io.output import staged
from sqi_ml.io.reader import read
from sqi_ml.model import Model, as_model
from sqi_ml.model.folder import thresholds_for
from sqi_ml.options import Options, ReadOptions
from sqi_ml.pipeline.assess import assess
from sqi_ml.recording import MIN_PPG_FS_HZ, check_rate
from sqi_ml.report.overview import withheld
from sqi_ml.sleep import Night, assess_night
from sqi_ml.wall_clock import WallClock

_HEADLINE = (
    "start_time",
    "timezone",
    "n_epochs",
    "polarity",
    "duration_s",
    "n_pulses",
    "basic_fraction",
    "high_fraction",
    "hr_bpm",
    "hr_tracked_bpm",
    "pat_ms",
    "breathing_rate_bpm",
)


@dataclass(frozen=True)
class Settings:
    """What every recording of a run is assessed with.

    Attributes:
        out: The cohort's output folder. Paths are absolute, since workers have their own working
            folders.
        model: A folder that each worker loads, a loaded model that is sent to it, or None for the
            shipped one.
        reading: How a recording is read, where its own entry does not say.
        options: The options of ``assess``, but for the epochs, which each job has for itself.
        report: Whether each recording gets its own report.
        compress: Whether its long tables are gzipped.
        is_start_shared: Whether the option ``start_time`` would go to several files. It then goes
            only to those that state no start, since their own is more likely to be right.
        interface: Who started the run, so that a worker words its messages for them.
    """

    out: Path
    model: Path | Model | None
    reading: ReadOptions
    options: Options
    report: bool
    compress: bool = False
    is_start_shared: bool = False
    interface: Interface = field(default_factory=current_interface)

    def __post_init__(self) -> None:
        fs = self.reading.fs
        if fs is not None and check_rate(fs) < MIN_PPG_FS_HZ:
            raise InputError(
                f"The value of {option('fs')} must be {MIN_PPG_FS_HZ:g} Hz or more, not {fs}."
            )

    def load(self) -> tuple[Model, str]:
        """The model, and a digest of it with the options and this installation's version."""
        model = as_model(self.model, self.options.detector)
        thresholds_for(model, self.options)
        options = _as_floats(self.options.as_settings())
        saving = [self.report, self.compress]
        return model, receipts.digest([__version__, model.manifest, options, *saving])

    def reading_for(self, entry: Entry) -> ReadOptions:
        """How to read an entry."""
        shared = self.reading
        fs = entry.fs or shared.fs
        ppg, ecg = entry.ppg or shared.ppg, entry.ecg or shared.ecg
        return ReadOptions(fs and float(fs), ppg, ecg, entry.select or shared.select)

    def folder(self, entry: Entry) -> Path:
        """Where an entry's results go."""
        return self.out / RECORDINGS / entry.folder


@dataclass(frozen=True, slots=True)
class Outcome:
    """A recording's figures, or the cause of its failure. ``reused`` if an earlier run made it."""

    figures: dict[str, Any] = field(default_factory=dict)
    cause: str = ""
    reused: bool = False


@dataclass(frozen=True, slots=True)
class Job:
    """One recording to assess.

    Attributes:
        entry: The recording, and how to read it.
        settings: What every recording of the run is assessed with.
        method: The driver's digest from ``Settings.load``.
        claim: The run's right to write to the output folder.
        epochs: The recording's epochs.
    """

    entry: Entry
    settings: Settings
    method: str
    claim: Claim
    epochs: PlannedEpochs

    def finished(self) -> Outcome | None:
        """The outcome, if it needs no worker. It reads no recording.

        That is an earlier run's if no input was touched since, or a failure for a missing file.
        """
        if cause := self.entry.missing or self.epochs.problem:
            return Outcome(cause=cause)
        try:
            receipt = self._receipt()
            if receipt and receipt.stamp == receipts.stamp(self._inputs()):
                return Outcome(receipt.figures, reused=True)
        except OSError:
            pass  # the worker will name the cause
        return None

    def run(self) -> Outcome:
        """Assess the recording and write its results. Any error becomes the outcome's cause.

        Raises:
            MemoryError: Another worker, or this one at a quieter time, may have enough.
        """
        try:
            with worded_for(self.settings.interface):
                return self._run()
        except InputError as error:
            return Outcome(cause=printable(error))
        except OSError as error:
            return Outcome(cause=printable(f"Cannot use {error.filename}: {error.strerror}."))
        except MemoryError:
            raise
        except Exception as error:
            return Outcome(cause=printable(f"Unexpected {type(error).__name__}: {error}"))

    def worker_model(self) -> Model:
        """The model, on a worker that has the driver's version, model and output folder."""
        model, own = self.settings.load()
        if own != self.method:
            raise InputError(
                "A worker has another version of sqi-ml or of the model. Make them alike."
            )
        if not self.claim.holder.exists():
            raise InputError(
                f"A worker cannot see {self.settings.out}. Use a shared output folder."
            )
        return model

    def _run(self) -> Outcome:
        started = time.perf_counter()
        model, folder = self.worker_model(), self.settings.folder(self.entry)
        inputs = self._inputs()
        stamp, content = receipts.stamp(inputs), receipts.content(inputs)
        if (receipt := self._receipt()) and receipt.content == content:
            self.claim.check()
            replace(receipt, stamp=stamp).write(folder)
            return Outcome(receipt.figures, reused=True)
        result = self._assess(model)
        with _scratch_for_results(self.claim) as fresh:
            result.save(fresh, self.settings.report, compress=self.settings.compress)
            figures = _figures(result)
            figures["work_s"] = round(time.perf_counter() - started, 2)
            Receipt(self._recipe(), stamp, content, receipts.sizes(fresh), figures).write(fresh)
            self.claim.check()
            _publish(fresh, folder, inputs)
        return Outcome(figures)

    def _assess(self, model: Model) -> Assessment:
        entry, shared = self.entry, self.settings.options
        reading = vars(self.settings.reading_for(entry))
        options: dict[str, Any] = vars(shared) | {
            "epochs": self.epochs.load(),
            "timezone": entry.timezone or shared.timezone,
            "start_time": entry.start_time or shared.start_time,
        }
        needs_recording = self._own_start_wins or not entry.events
        recording = read(entry.file, **reading) if needs_recording else None
        if recording and self._own_start_wins and WallClock.of(recording.start_time):
            options["start_time"] = None
        if recording and not entry.events:
            return assess(recording, model, **options)
        del recording  # a night is read together with its other channels
        return assess_night(entry.file, entry.events, model, **reading, **options)

    @property
    def _own_start_wins(self) -> bool:
        return self.settings.is_start_shared and not self.entry.start_time

    def _inputs(self) -> list[Path]:
        with_marks = self.epochs.digest == OWN_MARKS
        return receipts.inputs(self.entry.file, self.entry.events, with_marks=with_marks)

    def _recipe(self) -> str:
        reading = astuple(self.settings.reading_for(self.entry))
        entry = self.entry
        study = [self.epochs.digest, entry.timezone, entry.start_time, self._own_start_wins]
        return receipts.digest([self.method, reading, entry.events is None, study])

    def _receipt(self) -> Receipt | None:
        folder = self.settings.folder(self.entry)
        receipt = Receipt.read(folder)
        return receipt if receipt and receipt.holds(folder, self._recipe()) else None


@contextmanager
def _scratch_for_results(claim: Claim) -> Iterator[Path]:
    """A path within the run's scratch folder. Whatever is still there at the end is removed."""
    try:
        with tempfile.TemporaryDirectory(dir=claim.scratch) as scratch:
            yield Path(scratch, "results")
    finally:
        if not claim.holder.exists():  # saving makes missing folders, even those of an ended run
            with suppress(OSError):
                claim.scratch.rmdir()
                claim.scratch.parent.rmdir()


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


def _figures(result: Assessment) -> dict[str, Any]:
    """The recording's part of its row in the cohort's table."""
    summary = result.summary
    figures = {
        **{name: summary[name] for name in _HEADLINE},
        **{name: summary["coverage"][name] for name in ("interval_fraction", "tracked_fraction")},
        **{name: summary["hrv"][name] for name in ("rmssd_ms", "sdnn_ms")},
        **{column: summary["caveats"][name] for column, name in CAVEAT_COLUMNS.items()},
        **dict(zip(("withheld_fraction", "withheld_cause"), withheld(summary), strict=True)),
        "warnings": printable(" ".join(dict.fromkeys(summary["warnings"]))),
    }
    if result.epochs is not None:
        figures["n_epochs_outside"] = int((result.epochs["recorded_fraction"] == 0).sum())
        figures["are_epochs_in_utc"] = TAKEN_FOR_UTC in figures["warnings"]
    figures |= {name: (summary["morphology"] or {}).get(name) for name in SHAPE_COLUMNS}
    figures["has_days"] = result.days is not None
    figures["is_start_given"] = summary["settings"]["start_time"] is not None
    figures["ppg_channel"] = printable(summary["ppg_channel"])
    figures["n_heartbeats"] = summary["ecg"] and summary["ecg"]["n_heartbeats"]
    for column, (measure, point) in COVERAGE_COLUMNS.items():
        coverage = summary["coverage"][measure]
        figures[column] = coverage[point] if coverage and point else coverage
    if isinstance(result, Night):
        figures |= {"n_events": len(result.events), "n_arousals": len(result.arousals)}
    return figures


def _as_floats(value: Any) -> Any:
    """Numbers as the command line gives them, so that 8 from Python is the same setting as 8.0."""
    if isinstance(value, dict):
        return {name: _as_floats(inner) for name, inner in value.items()}
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else value
