"""Telling recordings from the files that lie beside them, by name."""

import os
import re
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.io import e4, physionet

_BINARY = (".edf", ".bdf", ".rec", ".hea", ".avro", ".parquet", ".pq", ".zip")
_TEXT = (".csv", ".tsv", ".txt", ".log")
_COMPANION = re.compile(
    r"^(readme|licen[cs]e|changes|info|records|labels|manifest|participants|sha256sums|md5sums)\."
    r"|^reference_|hypnogram\.edf$|_layout\.hea$"
    r"|_(events|physioevents|channels|scans|sessions|stim)\.tsv|_(acc|ppi|hr|rr|gyro|magn)\.txt"
)
_EMBRACE_EXTRAS = {"digital_biomarkers", "metadata"}
_MOST_LISTED = 10


def is_recording(path: str | os.PathLike[str]) -> bool:
    """Whether a file or folder is one recording, going by names alone.

    An E4 or EmbracePlus folder is, so a scan need not enter it. Signal files and segments of a
    WFDB record, sidecars and scoring files are not.
    """
    path = Path(path)
    if not path.is_dir():
        return _is_recording_file(path)
    try:
        if any(file.name.lower() == "bvp.csv" for file in path.iterdir()):
            return True
    except OSError:
        return False
    found = [file for file in _files(path) if _is_recording_file(file)]
    raw = [file for file in found if not _EMBRACE_EXTRAS & set(file.relative_to(path).parts)]
    wearers = {file.name.rpartition("_")[0] for file in raw}
    return len(wearers) == 1 and all(file.suffix.lower() == ".avro" for file in raw)


def recording_in(folder: Path) -> list[Path]:
    """The one recording in a folder tree: a file, or the Avro files that join into one."""
    files = _files(folder)
    found = [file for file in files if _is_recording_file(file)]
    avro = [file for file in found if file.suffix.lower() == ".avro"]
    segments = {
        header.with_name(f"{name}.hea")
        for header in found
        if header.suffix == ".hea"
        for name in physionet.files_named(header)
        if "/" not in name and name != header.stem
    }
    found = [file for file in found if file not in segments and file not in avro[1:]]
    exports = [file for file in found if file.name.lower().endswith("bvp.csv")]
    if not exports and sum(file.name.lower() in e4.PARTS for file in files) > 1:
        raise InputError("this E4 export has no BVP.csv, which holds the PPG. Export it again.")
    binary = [file for file in found if file.name.lower().endswith(_BINARY)]
    if exports:  # an export is often kept beside the zip that it came in
        binary = [file for file in binary if file.suffix.lower() != ".zip"]
    found = exports + binary or found or (files if len(files) == 1 else [])
    if len(found) == 1:
        return avro if found[0] in avro else found
    if not found:
        raise InputError("there is no recording in it. Pass the file that holds the PPG.")
    listed = ", ".join(repr(str(file.relative_to(folder))) for file in found[:_MOST_LISTED])
    raise InputError(f"it holds {len(found)} recordings, such as {listed}. Pass one of them.")


def _is_recording_file(path: Path) -> bool:
    name = path.name.lower()
    if name.startswith(".") or name in e4.PARTS[1:] or _COMPANION.search(name):
        return False
    if segment := re.fullmatch(r"(.+)_\d{4}\.hea", path.name):
        whole = (f"{segment[1]}.hea", f"{segment[1]}_layout.hea")
        return not any(path.with_name(header).exists() for header in whole)
    return name.endswith(_BINARY) or name.removesuffix(".gz").endswith(_TEXT)


def _files(folder: Path) -> list[Path]:
    files = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        files += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(files)
