"""From a path to a Recording, whatever the format."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from sqi_ml.errors import InputError, LimitError, WrongTypeError, no_temporary_room
from sqi_ml.io import formats
from sqi_ml.io.archive import unpacked
from sqi_ml.io.choose import choose, choose_breathing, choose_spo2
from sqi_ml.io.file import File, Selection
from sqi_ml.io.folder import recording_in
from sqi_ml.io.formats.embrace import open_embrace
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source, is_disk_full
from sqi_ml.options import ReadOptions, documents_options
from sqi_ml.paths import as_path
from sqi_ml.recording import Recording, Signal, check_rate

_MOST_ZIPS = 2  # one inside another, as downloads of several exports are


@documents_options
def read(
    path: str | os.PathLike[str],
    fs: float | None = None,
    ppg: str | None = None,
    ecg: str | None = None,
    *,
    select: str | None = None,
) -> Recording:
    """Read a recording, with its acceleration and ECG if it has them.

    The person's other PPG channels go into ``extra_ppg``, unless ``ppg`` names one channel, which
    also spares their memory.

    Args:
        path: A file or export folder, in any format of docs/formats.md.
        {reading}

    Raises:
        InputError: The file cannot be read, or its PPG or rate is unclear.
    """
    path = as_path(path, "path", "a file's path (from arrays, build a Recording instead)")
    for argument, name in (("ppg", ppg), ("ecg", ecg)):
        if name and not isinstance(name, str):
            raise WrongTypeError(f"`{argument}` takes the name of one channel, not {name!r:.80}.")
    if select is not None and not isinstance(select, str):
        raise WrongTypeError(f"`select` takes text, such as 'subject=3', not {select!r:.80}.")
    recording = read_within(path, Limits(), ReadOptions(fs, ppg, ecg, select))
    return replace(recording, path=_absolute(path))


def read_within(
    path: str | os.PathLike[str],
    limits: Limits,
    reading: ReadOptions | None = None,
    *,
    alone: bool = False,
) -> Recording:
    """Like ``read``, under other limits. With ``alone``, no file but this one is opened."""
    reading = reading or ReadOptions()
    with opened(path, limits, reading, alone=alone) as source:
        name = _absolute(path).name
        return choose(source, name, limits, fs=reading.fs, ppg=reading.ppg, ecg=reading.ecg)


def read_spo2(path: str | os.PathLike[str], reading: ReadOptions | None = None) -> Signal | None:
    """Oxygen saturation in percent on the time base of ``read``, or None if there is none.

    Impossible values are NaN.
    """
    reading = reading or ReadOptions()
    with opened(path, Limits(), reading) as source:
        return choose_spo2(source, Limits(), reading.fs, reading.ppg)


def read_breathing(
    path: str | os.PathLike[str], reading: ReadOptions, name: str = ""
) -> Signal | None:
    """A breathing signal on the time base of ``read``, or None. ``name`` chooses its channel."""
    with opened(path, Limits(), reading) as source:
        return choose_breathing(source, Limits(), reading.fs, reading.ppg, name)


@contextmanager
def opened(
    path: str | os.PathLike[str], limits: Limits, reading: ReadOptions, *, alone: bool = False
) -> Iterator[Source]:
    """A file's channels, which can be loaded until the block ends. Errors name the file.

    Args:
        path: A file, a folder or a zip.
        limits: How much may be read.
        reading: What the user said about the file.
        alone: Whether to open no file beside it, as an upload requires.
    """
    full = _absolute(path)
    try:
        with ExitStack() as cleanup:
            fs = None if reading.fs is None else check_rate(reading.fs)
            top = None if alone else Path(full.anchor)
            file = File(full, limits, fs, reading.ppg, Selection(reading.select), top, cleanup)
            source = _open(file, zips=0)
            file.selection.check_used()
            yield source
    except InputError as error:
        raise error.about(full.name) from None
    except MemoryError:
        raise LimitError(f"{full.name} does not fit in memory. Split it.") from None
    except OSError as error:
        if is_disk_full(error):
            raise no_temporary_room().about(full.name) from None
        name = Path(error.filename or full).name
        shown = full.name if alone else os.fspath(path)
        what = shown if name == full.name else f"{name} of {shown}"
        raise InputError(f"Cannot read {what}: {error.strerror}. Check the path.") from None


def _open(file: File, zips: int) -> Source:
    """Open a file or a folder, which lies in so many zips."""
    if file.path.is_dir():
        if file.top is None:
            raise InputError("it is a folder. Zip it.")
        return _open_folder(file, zips)
    file = replace(file, path=formats.header_of(file.path)) if file.top else file
    if not file.head:
        name = file.path.name if zips else "the file"
        raise InputError(f"{name} is empty. Export or copy it again.")
    if kind := formats.format_of(file):
        source = kind.open(file)
        source.explanations.insert(0, f"{file.path.name} was read as {kind.name}.")
        return source
    if zips == _MOST_ZIPS:
        raise InputError("it is a zip of zips. Unzip it first.")
    folder = file.cleanup.enter_context(unpacked(file.path, file.limits))
    return _open_folder(replace(file, path=folder, top=folder), zips + 1)


def _open_folder(folder: File, zips: int) -> Source:
    found = recording_in(folder.path)
    if len(found) > 1:
        source = open_embrace(found, folder.limits)
        source.explanations.append(f"{len(found)} EmbracePlus files were joined by their times.")
        return source
    if found[0].name.lower() == "bvp.csv" and found[0].stat().st_size == 0:
        raise InputError(f"{found[0].name}, which holds the PPG, is empty. Export it again.")
    return _open(replace(folder, path=found[0]), zips)


def _absolute(path: str | os.PathLike[str]) -> Path:
    """Without following links, since annexed datasets keep their sidecars beside the link."""
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is not a path. Check it.")
    return Path(os.path.normpath(Path(path).absolute()))
