"""Sorting every file under a folder into recordings, scoring files, and what is passed over."""

import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from sqi_ml.cohort.file_sets import find_sets
from sqi_ml.cohort.layout import LEASE, LOCK, RECORDING_FILES, SCRATCH
from sqi_ml.cohort.receipts import RECEIPT
from sqi_ml.cohort.results import FILES
from sqi_ml.cohort.side_files import (
    CONTAINER,
    EPOCHS,
    EXPORTED,
    RESULT,
    Reason,
    holds_ppg,
    why_not_a_recording,
)
from sqi_ml.errors import InputError
from sqi_ml.evaluate.sampling.tables import TABLES as SAMPLING_TABLES
from sqi_ml.io.folder import is_recording, recording_in
from sqi_ml.io.formats import Rank, by_suffix, files_of
from sqi_ml.io.sleep_scoring import is_scoring
from sqi_ml.report.result_folder import SUMMARY

_HIDDEN = Reason("hidden, or the operating system's own")
_NO_FILE = Reason("not an ordinary file")
_IN_OUTPUT = Reason("in the output folder, where no recording is looked for", is_doubtful=True)
_PACKED_COPY = Reason("the zip of the export that it lies in")
_EMBRACE_EXTRA = Reason("part of an EmbracePlus recording")

_SYSTEM_NAME = re.compile(
    r"(?i)\..*|~\$.*|__macosx.*|__pycache__|@eadir|#recycle|\$recycle\.bin|lost\+found"
    r"|system volume information|(eh)?thumbs\.db|desktop\.ini|icon\r|.*:zone\.identifier"
)
_RESULT_NAMES = {*FILES, *RECORDING_FILES, *(f"{name}.csv" for name in SAMPLING_TABLES)}
_MARKS_OF_RESULTS = {RECEIPT, "cohort.html", "sampling.html"}


@dataclass
class Scan:
    """What lies under a folder.

    Attributes:
        recordings: Each file or folder that is one recording.
        incomplete: The cause for each recording that lacks its leading file. The key is that
            file, or the folder of an export.
        scorings: The scoring files.
        passed_over: The reason for each file or folder that belongs to none of those. The results
            in the output folder are not listed.
        warnings: About folders that could not be read.
    """

    recordings: set[Path] = field(default_factory=set)
    incomplete: dict[Path, str] = field(default_factory=dict)
    scorings: set[Path] = field(default_factory=set)
    passed_over: dict[Path, Reason] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def scan_folder(folder: Path, out: Path | None, epochs: Path | None = None) -> Scan:
    """Sort the files of a folder and its subfolders.

    Args:
        folder: An absolute path.
        out: The run's output folder, if it has one. It may lie within ``folder``.
        epochs: The run's file of epochs, if it has one. So may that.
    """
    scan = Scan()
    for parent, files in _walk(folder, out, scan):
        given = [path for path in files if epochs and _is_only_epochs(path, epochs)]
        scan.passed_over |= dict.fromkeys(given, EPOCHS)
        _sort_files(scan, parent, [path for path in files if path not in given])
    if out and out.is_dir() and out.resolve().is_relative_to(folder.resolve()):
        for _, files in _walk(out, None, Scan()):
            strays = [p for p in files if not may_be_scoring(p) and not why_not_a_recording(p)]
            scan.passed_over |= dict.fromkeys(strays, _IN_OUTPUT)
    _take_containers(scan)
    _gather_e4(scan, out)
    _gather_embrace(scan, folder, out)
    return scan


def files_under(folder: Path, out: Path | None = None) -> list[Path]:
    """Every file that is neither hidden nor a result, nor in the output folder ``out``."""
    return sorted(path for _, files in _walk(folder, out, Scan()) for path in files)


def may_be_scoring(path: Path) -> bool:
    """Any XML counts, so that a damaged scoring file fails its night instead of going unseen."""
    return path.suffix.lower() == ".xml" or (os.path.isfile(path) and is_scoring(path))  # noqa: PTH113


def is_edf(path: Path) -> bool:
    """Unlike a table, such a file may give epochs and be a recording or its scoring as well."""
    return path.suffix.lower() in (".edf", ".bdf")


def _walk(folder: Path, out: Path | None, scan: Scan) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder with its files. Hidden files and results go straight into ``scan``."""
    seen, waiting = {out.resolve()} if out else set(), [folder]
    while waiting:
        parent = waiting.pop()
        if parent.resolve() in seen:
            continue
        seen.add(parent.resolve())
        try:
            paths = sorted(parent.iterdir())
        except OSError as error:
            scan.warnings.append(f"The folder {parent} was left out: {error.strerror}.")
            scan.passed_over[parent] = Reason(f"a folder that cannot be read: {error.strerror}")
            continue
        results = _results_among(paths)
        files = []
        # The functions of os.path answer False where those of Path raise, as if access is denied.
        for path in (path for path in paths if path.name not in (LEASE, LOCK, SCRATCH)):
            if _SYSTEM_NAME.fullmatch(path.name):
                scan.passed_over[path] = _HIDDEN
            elif os.path.isdir(path):  # noqa: PTH112
                waiting.append(path)
            elif os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113
                scan.passed_over[path] = _NO_FILE
            elif path in results:
                scan.passed_over[path] = RESULT
            else:
                files.append(path)
        yield parent, files


def _is_only_epochs(path: Path, epochs: Path) -> bool:
    return path.name == epochs.name and path.resolve() == epochs.resolve() and not is_edf(path)


def _results_among(paths: list[Path]) -> set[Path]:
    """Those with the names of results, in a folder that bears a mark of having been written so."""
    names = {path.name for path in paths}
    results = {path for path in paths if path.name in _RESULT_NAMES}
    if names & _MARKS_OF_RESULTS:
        return results
    if SUMMARY in names:  # a user's own folder may have a file of that name too
        return {path for path in results if path.name == SUMMARY or not holds_ppg(path)}
    return set()


def _sort_files(scan: Scan, folder: Path, files: list[Path]) -> None:
    sets = find_sets(files)
    scan.incomplete |= sets.incomplete
    reasons: dict[Path, Reason] = {}
    for path in files:
        if path in sets.parts:
            reasons[path] = Reason(f"part of a recording ({sets.parts[path]})")
        elif may_be_scoring(path):
            scan.scorings.add(path)
        elif "digital_biomarkers" in folder.parts[-2:] or _is_embrace_metadata(folder):
            reasons[path] = _EMBRACE_EXTRA
        elif path not in sets.leads and (reason := why_not_a_recording(path)):
            reasons[path] = reason
        else:
            scan.recordings.add(path)
    recordings = [path for path in files if path in scan.recordings]
    for recording in recordings if sets.parts else ():
        for part in sets.parts.keys() & files_of(recording):  # the recording's row stands for it
            reasons.pop(part, None)
    _pass_over(scan, reasons, {path.stem for path in recordings})
    if folder.name == "digital_biomarkers" and not any(folder.parent.rglob("*.avro")):
        scan.incomplete[folder.parent] = (
            "This EmbracePlus export has digital_biomarkers but no Avro files, which hold the "
            "PPG. Download its raw_data too."
        )


def _pass_over(scan: Scan, reasons: dict[Path, Reason], stems: set[str]) -> None:
    """Note why files have no row, in view of the ``stems`` of the recordings beside them."""
    for path, reason in reasons.items():
        if path.stem in stems and reason != CONTAINER:  # it belongs to that recording
            scan.passed_over[path] = replace(reason, is_doubtful=False)
        elif reason != EXPORTED:
            scan.passed_over[path] = reason
        elif (kind := by_suffix(path)) and kind.rank == Rank.ANYTHING:
            scan.passed_over[path] = CONTAINER
        else:  # what looked like its export is only a note
            scan.recordings.add(path)


def _is_embrace_metadata(folder: Path) -> bool:
    beside = ("raw_data", "digital_biomarkers", "participant_data")
    return folder.name == "metadata" and any((folder.parent / name).is_dir() for name in beside)


def _take_containers(scan: Scan) -> None:
    """Containers are the recordings of a folder that has no others. JSON files come last."""
    containers = {path for path, reason in scan.passed_over.items() if reason == CONTAINER}
    if not any(map(is_recording, scan.recordings)):
        for path in {p for p in containers if p.suffix.lower() != ".json"} or containers:
            scan.recordings.add(path)
            del scan.passed_over[path]


def _gather_e4(scan: Scan, out: Path | None) -> None:
    """Let an export's folder stand for it, since every export's files have the same names."""
    for bvp in [path for path in scan.recordings if path.name.lower() == "bvp.csv"]:
        if _reads_as(bvp.parent, [bvp], out):
            zips = {path for path in bvp.parent.glob("*.zip") if path in scan.recordings}
            copies = set(filter(_holds_bvp, zips))
            scan.passed_over |= dict.fromkeys(copies, _PACKED_COPY)
            scan.recordings -= {bvp, *copies}
            scan.recordings.add(bvp.parent)
    for bvp in [path for path in scan.incomplete if path.name.lower() == "bvp.csv"]:
        scan.incomplete[bvp.parent] = scan.incomplete.pop(bvp)


def _holds_bvp(path: Path) -> bool:
    """On damaged bytes, zipfile raises anything. Such a zip keeps its row."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        return [Path(name).name.lower() for name in archive.namelist()].count("bvp.csv") == 1
    return False


def _gather_embrace(scan: Scan, top: Path, out: Path | None) -> None:
    """Let the highest folder that holds one wearer's Avro files, and no other recording, stand."""
    under = defaultdict(list)
    for path in (*scan.recordings, *scan.incomplete):
        for folder in path.parents[: len(path.parts) - len(top.parts)]:
            under[folder].append(path)
    for folder in sorted(under, key=lambda folder: len(folder.parts)):
        files = under[folder]
        if not all(path.suffix.lower() == ".avro" and path in scan.recordings for path in files):
            continue
        wearers = {path.name.rpartition("_")[0] for path in files}
        if (
            len(wearers) == 1
            and folder not in scan.incomplete
            and _reads_as(folder, sorted(files), out)
        ):
            scan.recordings -= set(files)
            scan.recordings.add(folder)


def _reads_as(folder: Path, files: list[Path], out: Path | None) -> bool:
    """Whether reading a folder would read these files, now and once results have been written."""
    if out and out.resolve().is_relative_to(folder.resolve()):
        return False
    with suppress(InputError, OSError):
        return recording_in(folder) == files
    return False
