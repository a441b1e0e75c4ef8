"""Corpus folders: recordings with their subjects, labels and references. See data/README.md."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sqi_ml.errors import InputError
from sqi_ml.io.fingerprints import corpus_fingerprint
from sqi_ml.io.formats import files_of
from sqi_ml.io.reader import read
from sqi_ml.io.sheet import Sheet
from sqi_ml.paths import as_path
from sqi_ml.recording import Recording

CorpusFolders: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

LABELS = ("bad", "usable", "fair", "excellent")

_TABLES = {  # name: the numeric columns that it must have
    "labels": ("start_s", "end_s"),
    "reference_r_peaks": ("time_s",),
    "reference_breaths": ("time_s",),
    "reference_hr": ("start_s", "end_s", "hr_bpm"),
}


@dataclass(frozen=True, eq=False)
class Record:
    """One recording of a corpus. Each table holds its rows in time order, and may be empty.

    Attributes:
        corpus: The name of its corpus.
        about: Its row of ``records.csv``, as text.
        labels: Its rows of ``labels.csv``. ``r_peaks``, ``breaths`` and ``hr`` are those of the
            three ``reference_`` tables.
        reference: A second recorder's file, with its ECG, R peaks or RR intervals.
    """

    corpus: str
    name: str
    subject: str
    path: Path
    about: dict[str, str]
    labels: pd.DataFrame
    r_peaks: pd.DataFrame
    breaths: pd.DataFrame
    hr: pd.DataFrame
    reference: Path | None = None

    def read(self, *, ecg: bool = True) -> Recording:
        """Read it, with the ``fs``, ``ppg`` and ``ecg`` of its row, where given."""
        fs = self.about.get("fs")
        lead = (self.about.get("ecg") or None) if ecg else "none"
        lead = "none" if lead and self.reference else lead  # it names the second file's channel
        return read(self.path, float(fs) if fs else None, self.about.get("ppg") or None, lead)

    def read_every_channel(self) -> Recording:
        """Read it without its ECG, and with the further PPG channels that naming one leaves out."""
        named = self.read(ecg=False)
        if not self.about.get("ppg"):
            return named
        try:
            whole = replace(self, about=self.about | {"ppg": ""}).read(ecg=False)
        except InputError:  # only the name tells which channel is a PPG
            return named
        others = (ppg for ppg in (whole.ppg, *whole.extra_ppg) if ppg.name != named.ppg.name)
        return replace(named, extra_ppg=tuple(others))


@dataclass(frozen=True, eq=False)
class Corpus:
    """A checked corpus folder."""

    name: str
    folder: Path
    records: list[Record]

    def with_labels_alone(self) -> "Corpus":
        """The same records, without their reference heartbeats and heart rates."""
        records = [replace(one, r_peaks=one.r_peaks[:0], hr=one.hr[:0]) for one in self.records]
        return replace(self, records=records)

    def fingerprint(self) -> str:
        """A SHA-256 over the corpus's tables and recordings, with their companion files."""
        tables = [self.folder / f"{name}.csv" for name in _TABLES]
        references = [file for r in self.records if r.reference for file in files_of(r.reference)]
        return corpus_fingerprint(
            self.folder, [r.path for r in self.records], [*tables, *references]
        )


def read_corpus(folder: Path) -> Corpus:
    """Read a corpus's tables, and refuse any fault in them by file and row."""
    folder = folder.parent if folder.name == "records.csv" and folder.is_file() else folder
    if not (folder / "records.csv").is_file():
        raise InputError(
            f"{folder} is not a corpus: it needs a records.csv with record,subject,file. "
            "`sqi-ml corpus` writes one."
        )
    sheet = Sheet(folder / "records.csv", ("record", "subject", "file"))
    if sheet.rows.empty:
        raise InputError(f"{sheet.path} lists no recordings. Add a row for each.")
    sheet.refuse(sheet.rows["record"].duplicated(), "record", "is listed twice. Rename one")
    paths = sheet.rows["file"].map(lambda file: folder / _expanded(file))
    sheet.refuse(~paths.map(Path.exists), "file", "does not exist. Give its path from the corpus")
    for rate in (name for name in ("fs", "reference_fs") if name in sheet.rows):
        sheet.rows[rate] = sheet.numbers(rate, required=False).astype("str").fillna("")
    tables = [_table(folder, name, sheet.rows["record"]) for name in _TABLES]
    name = folder.resolve().name
    records = []
    for row, path in zip(sheet.rows.to_dict("records"), paths, strict=True):
        about = {str(column): value for column, value in row.items()}
        own = (table[table["record"] == row["record"]] for table in tables)
        record = Record(name, row["record"], row["subject"], path, about, *own)
        records.append(replace(record, reference=_reference(folder, row.get("reference", ""))))
    return Corpus(name, folder, records)


def read_corpora(folders: CorpusFolders) -> list[Corpus]:
    """Read one corpus or several, which results tell apart by their folders' names."""
    listed = (
        folders if isinstance(folders, Iterable) and not isinstance(folders, str) else [folders]
    )
    wanted = "the path of a corpus folder, or a list of them"
    corpora = [read_corpus(as_path(folder, "corpora", wanted)) for folder in listed]
    if not corpora:
        raise InputError("No corpus was given. Pass a folder that has a records.csv.")
    names = [corpus.name for corpus in corpora]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two corpora are named {name!r}. Pass each once, or rename a folder.")
    return corpora


def rater_key(rater: str) -> str:
    """One rater is one rater, whatever the capitals and spaces in their name."""
    return " ".join(rater.casefold().split())


def _expanded(file: str) -> str:
    """A cell that names a file, with environment variables filled in and forward slashes."""
    return os.path.expandvars(file).replace("\\", "/")


def _reference(folder: Path, text: str) -> Path | None:
    """A second file. Users also keep notes and links in such a column, which name no file."""
    if not text or "://" in text:
        return None
    path = folder / _expanded(text)
    if re.search(r"\.[A-Za-z]\w{0,5}$", text):
        return path
    with suppress(OSError):  # a long note is too long for a file's name
        return path if path.exists() or Path(f"{path}.hea").exists() else None
    return None


def _table(folder: Path, name: str, records: "pd.Series[str]") -> pd.DataFrame:
    numeric = _TABLES[name]
    text = ("record", "label") if name == "labels" else ("record",)
    sheet = Sheet(folder / f"{name}.csv", (*text, *numeric), optional=True)
    rows = sheet.rows
    sheet.refuse(~rows["record"].isin(records), "record", "is not in records.csv. Add it there")
    table = rows.assign(**{column: sheet.numbers(column) for column in numeric})
    if "end_s" in numeric:
        sheet.refuse(table["end_s"] < table["start_s"], "end_s", "is before start_s. Correct it")
    if name == "labels":
        table["label"] = rows["label"].str.lower()
        table["rater"] = rows["rater"].map(rater_key) if "rater" in rows else ""
        problem = f"is not a label. Use one of {', '.join(LABELS)}"
        sheet.refuse(~table["label"].isin(LABELS), "label", problem)
    if name == "reference_r_peaks":
        table["certain"] = sheet.flags("certain") if "certain" in rows else True
    return table.sort_values(numeric[0], kind="stable")
