"""Handing a path to the reader of its format."""

import re
from contextlib import ExitStack
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.io import bids, e4, physionet, polar
from sqi_ml.io.archive import unpacked
from sqi_ml.io.edf import open_edf
from sqi_ml.io.embrace import open_embrace
from sqi_ml.io.folder import recording_in
from sqi_ml.io.limits import Limits
from sqi_ml.io.parquet import open_parquet
from sqi_ml.io.source import Source
from sqi_ml.io.text import open_text

_SIGNATURES = {
    ".zip": re.compile(rb"PK\x03\x04"),
    ".avro": re.compile(rb"Obj\x01"),
    ".parquet": re.compile(rb"PAR1\x15"),
    ".edf": re.compile(rb"\xffBIOSEMI|0 {7}[^\n]{160}(\d\d\.\d\d\.\d\d){2}"),
}
_ALIASES = {".bdf": ".edf", ".pq": ".parquet"}
_MOST_ZIPS = 2  # one inside another, as downloads of several exports are


def open_source(
    path: Path, limits: Limits, top: Path | None, cleanup: ExitStack, zips: int = 0
) -> Source:
    """Open a file or folder.

    Args:
        path: An absolute path.
        limits: How much may be read.
        top: The highest folder from which other files may be read, or None for no other file.
        cleanup: Takes over temporary files, which channels need until they are loaded.
        zips: How many zips the path lies in.
    """
    if path.is_dir():
        if top is None:
            raise InputError("it is a folder. Zip it.")
        return _open_folder(path, limits, top, cleanup, zips)
    path = (physionet.header_of(path) if top else None) or path
    if path.stat().st_size == 0:
        raise InputError(f"{path.name if zips else 'the file'} is empty. Export or copy it again.")
    kind = _kind(path)
    if kind != ".zip":
        return _open_file(path, kind, limits, top)
    if zips == _MOST_ZIPS:
        raise InputError("it is a zip of zips. Unzip it first.")
    folder = cleanup.enter_context(unpacked(path, limits))
    return _open_folder(folder, limits, folder, cleanup, zips + 1)


def _open_folder(folder: Path, limits: Limits, top: Path, cleanup: ExitStack, zips: int) -> Source:
    found = recording_in(folder)
    if len(found) > 1:
        return open_embrace(found, limits)
    if found[0].name.lower() == "bvp.csv" and found[0].stat().st_size == 0:
        raise InputError(f"{found[0].name}, which holds the PPG, is empty. Export it again.")
    return open_source(found[0], limits, top, cleanup, zips)


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(256)
    suffix = path.suffix.lower()
    by_name = _ALIASES.get(suffix, suffix)
    by_content = next((kind for kind, mark in _SIGNATURES.items() if mark.match(head)), None)
    if by_content is None and suffix in (".dat", ".mat") and not head.isascii():
        return ".signal"
    return by_content or by_name


def _open_file(path: Path, kind: str, limits: Limits, top: Path | None) -> Source:
    if kind == ".edf":
        return open_edf(path, limits)
    if kind == ".avro":
        return open_embrace([path], limits)
    if kind == ".parquet":
        return open_parquet(path, limits)
    if kind == ".hea" and top:
        return physionet.open_record(path, limits)
    if kind in (".hea", ".signal"):
        raise InputError(
            "it can be read only as part of a WFDB record, which is a .hea header and its signal "
            "files. Keep them in one folder or zip."
        )
    if kind in (".json", ".xml"):
        raise InputError("it is a sidecar or a scoring file. Pass the recording that it describes.")
    if path.name.lower().endswith(bids.ENDINGS):
        return bids.open_physio(path, limits, top)
    if e4.is_bvp(path):
        return e4.open_export(path, limits, alone=top is None)
    source = open_text(path, limits)
    return polar.with_acceleration(source, path, limits) if top else source
