"""Finding the recordings of a cohort and their scoring files, in a folder or a manifest."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from sqi_ml.cohort.manifest_columns import option_columns, own_columns
from sqi_ml.cohort.matching import Match, candidates, match, stem
from sqi_ml.cohort.scan import files_under, is_edf, may_be_scoring, scan_folder
from sqi_ml.cohort.side_files import EPOCHS, Reason, holds_epochs_by_record
from sqi_ml.errors import InputError
from sqi_ml.io.epochs import OWN_MARKS
from sqi_ml.io.folder import is_recording
from sqi_ml.io.sheet import Sheet

_LONGEST_NAME = 100
_MOST_NAMED = 10
_UNUSED_SCORING = Reason("a scoring or XML file that was paired with no recording")


@dataclass(frozen=True, slots=True)
class Entry:
    """One recording, and how to read it.

    Attributes:
        record: Its name in the cohort's tables.
        subject: Who was recorded. In a folder, each recording is a subject of its own.
        file: Its file, or the folder of its export.
        events: Its sleep scoring. With one, it is assessed as a night.
        fs: The rate that its row of a manifest gives. Like ``ppg``, ``ecg``, ``select``,
            ``timezone`` and ``start_time``, it wins over the run's option of that name.
        epochs: Its own file of epochs, or ``"recording"``, if its row of a manifest names any.
        folder: The name of its folder of results: safe as a path, and its own.
        doubt: Why it has no scoring although a file's name fits.
        missing: Why it cannot be assessed, if the file that should hold or describe it is absent.
    """

    record: str
    subject: str
    file: Path
    events: Path | None = None
    fs: float | None = None
    ppg: str | None = None
    ecg: str | None = None
    select: str | None = None
    epochs: Path | str | None = None
    timezone: str | None = None
    start_time: str | None = None
    folder: str = ""
    doubt: str = ""
    missing: str = ""


@dataclass(frozen=True)
class Inventory:
    """What a folder or a manifest holds.

    Attributes:
        entries: The recordings, whole or not.
        passed_over: The reason for each file of a folder that is no part of an entry's recording
            or scoring. A manifest passes over nothing.
        warnings: About what was left out.
        own_columns: The columns of a manifest that mean nothing to us, with a row for each entry.
    """

    entries: list[Entry]
    passed_over: dict[Path, Reason]
    warnings: list[str]
    own_columns: pd.DataFrame = field(default_factory=pd.DataFrame)


def find_entries(source: Path, out: Path | None = None, epochs: Path | None = None) -> Inventory:
    """The recordings of a folder or a manifest, and what was left out.

    Args:
        source: The folder or the manifest.
        out: The output folder, in which nothing is looked for.
        epochs: The run's file of epochs, which may lie among the recordings.

    Raises:
        InputError: There is no recording, or the manifest has a fault.
    """
    source = _absolute(source)
    found = (_scanned if source.is_dir() else _listed)(source, out, epochs)
    if not found.entries:
        raise InputError(
            f"There is no recording in {source}.{_example(found.passed_over)} Pass a folder of "
            "recordings, or a CSV that lists them under the header 'file'."
        )
    alike = Counter(entry.record.casefold() for entry in found.entries)
    named = [
        replace(entry, folder=_folder_name(entry.record, alike[entry.record.casefold()] > 1))
        for entry in found.entries
    ]
    return replace(found, entries=named)


def printable(text: object) -> str:
    """Text that any file can hold, even from a path that is not UTF-8."""
    return str(text).encode(errors="backslashreplace").decode()


def some_of(names: Sequence[str]) -> str:
    """The first few names, for a message, and how many more there are."""
    more = len(names) - _MOST_NAMED
    listed = ", ".join(repr(name[:_LONGEST_NAME]) for name in names[:_MOST_NAMED])
    return f"{listed} and {more:,} more" if more > 0 else listed


def _example(passed_over: dict[Path, Reason]) -> str:
    """A sentence on the file that is most likely to be a recording, if any was passed over."""
    for path in sorted(passed_over, key=lambda path: not passed_over[path].is_doubtful):
        return printable(f" {path.name}, for one, was passed over: {passed_over[path].text}.")
    return ""


def _scanned(folder: Path, out: Path | None, epochs: Path | None) -> Inventory:
    scan = scan_folder(folder, out, epochs)
    files = sorted({*scan.recordings, *scan.incomplete})
    owners = candidates(files, scan.scorings)
    warnings = list(scan.warnings)
    if doubtful := sorted(path for path, why in scan.passed_over.items() if why.is_doubtful):
        warnings.append(
            f"Files that have no row but may be recordings: {len(doubtful)}, such as "
            f"{', '.join(path.name for path in doubtful[:3])}. To assess them too, list the "
            "recordings in a manifest."
        )
    for path in list(filter(holds_epochs_by_record, scan.scorings - set(owners))):
        scan.scorings.remove(path)
        scan.passed_over[path] = EPOCHS
    if spare := sorted(scan.scorings - set(owners)):
        warnings.append(
            f"Scoring files that fit no recording's name: {len(spare)}, such as {spare[0].name}. "
            "Rename them, or pair them in a manifest's events column."
        )
    full = [file.relative_to(folder).as_posix() for file in files]
    entries = [
        Entry(name, name, file, missing=printable(scan.incomplete.get(file, "")))
        for name, file in zip(_names(files, full), files, strict=True)
    ]
    entries = _with_scoring(entries, match(owners))
    unused = scan.scorings - {entry.events for entry in entries}
    return Inventory(entries, scan.passed_over | dict.fromkeys(unused, _UNUSED_SCORING), warnings)


def _listed(manifest: Path, out: Path | None, epochs: Path | None) -> Inventory:
    if manifest.is_file() and manifest.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(
            f"{manifest.name} is neither a folder nor a CSV manifest. One recording is assessed "
            "with assess, not as a cohort."
        )
    sheet = Sheet(manifest, ("file",))
    given, warnings = set(sheet.rows), []
    if given & {"start_s", "end_s"}:
        warnings.append(
            "The manifest's start_s and end_s are not used: each file is assessed whole."
        )
    columns = ["file", "record", "subject", "events", "fs", "ppg", "ecg", "select"]
    options = option_columns(sheet, warnings)
    own = own_columns(sheet, used=[*columns, *options])
    columns += ["epochs", "timezone", "start_time"]
    sheet.rows = sheet.rows.drop(columns=list(own.columns)).assign(**options)
    rows = sheet.rows = sheet.rows.reindex(columns=columns, fill_value="").astype("str")
    rates = sheet.numbers("fs", required=False)
    sheet.refuse(rates <= 0, "fs", "is not a sampling rate. Give it in samples per second")
    for column in ("file", "events", "epochs"):
        sheet.refuse(rows[column].str.contains("\0"), column, "is not a path. Correct it")
    files = [_located(manifest, text) for text in rows["file"]]
    rows["record"] = rows["record"].where(rows["record"] != "", _names(files, list(rows["file"])))
    problem = "is listed twice. Give each row its own name in a record column"
    sheet.refuse(rows["record"].duplicated(), "record", problem)
    entries = [
        Entry(
            row["record"],
            row["subject"] or row["record"],
            file,
            _located(manifest, row["events"]) if row["events"] else None,
            fs if fs > 0 else None,
            row["ppg"] or None,
            row["ecg"] or None,
            row["select"] or None,
            _epochs_of(manifest, row["epochs"]),
            row["timezone"] or None,
            row["start_time"] or None,
        )
        for row, file, fs in zip(rows.to_dict("records"), files, rates, strict=True)
    ]
    if "events" not in given:
        # A table of epochs may look like scoring, and be named after its recording.
        sources = [epochs and _absolute(epochs), *(entry.epochs for entry in entries)]
        tables = {path for path in sources if isinstance(path, Path) and not is_edf(path)}
        nearby = _nearby(manifest, files, out)
        entries = _with_scoring(
            entries, {f: m for f, m in nearby.items() if m.events not in tables}
        )
    return Inventory(entries, {}, warnings, own)


def _epochs_of(manifest: Path, cell: str) -> Path | str | None:
    return (cell or None) if cell in ("", OWN_MARKS) else _located(manifest, cell)


def _nearby(manifest: Path, files: list[Path], out: Path | None) -> dict[Path, Match]:
    """Scoring beside the files or under the manifest. Unlisted recordings keep their own."""
    paths = {path for parent in {file.parent for file in files} for path in parent.glob("*")}
    namesakes = set(candidates(files, paths.union(files_under(manifest.parent, out)) - set(files)))
    scorings = set(filter(may_be_scoring, namesakes))
    return match(candidates([*files, *filter(is_recording, namesakes - scorings)], scorings))


def _with_scoring(entries: list[Entry], matches: dict[Path, Match]) -> list[Entry]:
    found = [matches.get(entry.file, Match()) for entry in entries]
    return [replace(e, events=m.events, doubt=m.doubt) for e, m in zip(entries, found, strict=True)]


def _names(files: list[Path], full: list[str]) -> list[str]:
    """Each file's bare name, or its full one where that is needed to tell files apart."""
    bare = list(map(stem, files))
    count = Counter([*bare, *(long for long, s in zip(full, bare, strict=True) if long != s)])
    return [printable(s if count[s] == 1 else long) for s, long in zip(bare, full, strict=True)]


def _folder_name(record: str, clashes: bool) -> str:
    """The record's name if it is plain. Otherwise its plain part, and a digest of all of it."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", record)[:_LONGEST_NAME].strip(".")
    if plain == record and not clashes:
        return plain
    return f"{plain}~{hashlib.sha256(record.encode()).hexdigest()[:10]}"


def _located(manifest: Path, text: str) -> Path:
    return _absolute(manifest.parent / os.path.expandvars(text).replace("\\", "/"))


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))
