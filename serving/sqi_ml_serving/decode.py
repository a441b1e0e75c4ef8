"""From a request's bytes to a Recording, within the limits."""

import re
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json
from python_multipart.exceptions import FileError
from python_multipart.multipart import Field, File, FormParser, parse_options_header
from starlette.exceptions import HTTPException

from sqi_ml import InputError, Recording, Signal
from sqi_ml.errors import LimitError
from sqi_ml.io.epochs import read_epochs
from sqi_ml.io.limits import Limits
from sqi_ml.io.reader import read_within
from sqi_ml.options import Options, ReadOptions
from sqi_ml.recording import adopt_samples
from sqi_ml_serving.problems import raising_shortages, unavailable
from sqi_ml_serving.requests import Axes, BinaryOptions, FileOptions, Series, Signals
from sqi_ml_serving.spool import has_temporary_folder

_MISSING_ROW: list[float | None] = [None] * 3
_FORM_LIMITS = {"MAX_FIELDS": 40, "MAX_FIELD_SIZE": 2**16, "MAX_MEMORY_FILE_SIZE": 0}
_LONGEST_NAME_BYTES = 240  # file systems allow 255
_NO_FILE = "Send the recording as a multipart field named `file`."


def parse_json(parts: Iterable[bytes], limits: Limits, called: str = "body") -> Any:
    """Parse a body, unless it holds so many values that they would swamp the memory."""
    body = _joined(parts)
    if sum(map(body.count, (b",", b"[", b"{"))) > 2 * limits.samples + 1000:
        raise LimitError(
            f"A JSON {called} may hold {2 * limits.samples:,} values. Split it, or send it as "
            "binary."
        )
    try:
        return from_json(body)
    except ValueError as error:
        raise HTTPException(400, f"The {called} is not valid JSON: {error}.") from None


def from_signals(signals: Signals, limits: Limits) -> Recording:
    """The recording of a JSON body."""
    return _recording({"ppg": signals.ppg, "acc": signals.acc, "ecg": signals.ecg}, limits)


def from_binary(parts: Iterable[bytes], options: BinaryOptions, limits: Limits) -> Recording:
    """The recording of a binary body: the PPG, then any acceleration, then any ECG."""
    body, dtype = _joined(parts), np.dtype(options.dtype).newbyteorder("<")
    count, extra = divmod(len(body), dtype.itemsize)
    ppg_end = count - 3 * options.acc_samples - options.ecg_samples
    if extra or ppg_end < 1:
        raise InputError(
            f"{len(body):,} bytes are not the {options.dtype} samples that the query announces. "
            "Check dtype, acc_samples and ecg_samples."
        )
    ppg, acc, ecg = np.split(np.frombuffer(body, dtype), [ppg_end, count - options.ecg_samples])
    others = {"acc": (acc.reshape(-1, 3), options.acc_fs), "ecg": (ecg, options.ecg_fs)}
    for name, (samples, fs) in others.items():
        if (fs is None) != (len(samples) == 0):
            raise InputError(f"Give both {name}_fs and {name}_samples, or neither.")
    given = {
        name: Series.model_construct(samples=samples, fs=fs)
        for name, (samples, fs) in ({"ppg": (ppg, options.fs)} | others).items()
        if fs is not None
    }
    return _recording(dict(given), limits)


def from_upload(
    parts: Iterable[bytes], content_type: str, query: FileOptions, limits: Limits
) -> tuple[Recording, Options, str]:
    """The recording in a form's file, its checked options, and the layout of its answer.

    The form's options win over the query's. Each file is alone in a private folder, which is then
    removed.
    """
    if not has_temporary_folder():
        raise HTTPException(422, "This server has no folder for uploads. Send the samples instead.")
    with raising_shortages(), tempfile.TemporaryDirectory(prefix="sqi-ml-") as folder:
        paths, fields = _save_form(parts, content_type, Path(folder))
        own = FileOptions.model_validate(fields).model_dump(exclude_unset=True)
        if "epochs" in paths:
            own["epochs"] = read_epochs(paths["epochs"])
        given = query.model_copy(update=own)
        options = given.checked()  # a wrong option is refused before a long file is read
        reading = ReadOptions(given.fs, given.ppg, given.ecg, given.select)
        return read_within(paths["file"], limits, reading, alone=True), options, given.layout


def _save_form(
    parts: Iterable[bytes], content_type: str, folder: Path
) -> tuple[dict[str, Path], dict[str, str]]:
    """Write a form's files, each into a folder of its own.

    Returns:
        The path of each file and the text of each other field, by name, if it is not blank.
    """
    kind, parameters = parse_options_header(content_type)
    if kind != b"multipart/form-data":
        raise InputError(_NO_FILE)
    fields: list[Field] = []
    paths: dict[str, Path] = {}

    keep = partial(_keep_file, folder, paths)
    config = _FORM_LIMITS | {"UPLOAD_DIR": str(folder), "UPLOAD_DELETE_TMP": False}
    try:
        boundary = parameters.get(b"boundary")
        parser = FormParser(kind.decode(), fields.append, keep, boundary=boundary, config=config)
        for part in parts:
            parser.write(part)
    except FileError:
        raise unavailable("The server cannot store the upload.") from None
    except InputError:
        raise
    except ValueError:
        raise HTTPException(
            400, "The body is not valid multipart/form-data, with up to 40 fields of 64 kB."
        ) from None
    if any(map(Path.is_file, folder.iterdir())):
        raise HTTPException(400, "The form ends in the middle of a file. Send it again.")
    if "file" not in paths:
        raise InputError(_NO_FILE)
    given = {_text(field.field_name): _text(field.value) for field in fields}
    return paths, {name: value for name, value in given.items() if name != "file" and value}


def _keep_file(folder: Path, paths: dict[str, Path], file: File) -> None:
    """Move the file that the parser has just written to a folder named after its field."""
    role = _text(file.field_name)
    if role == "epochs" and not file.file_name and not file.size:  # a browser's empty field
        return
    if file.in_memory:  # only an empty one still is
        file.flush_to_disk()
    file.close()
    if role not in ("file", "epochs") and not paths:
        raise InputError(_NO_FILE)
    if role not in ("file", "epochs") or role in paths:
        raise HTTPException(400, "Send one `file`. Zip a recording that has several.")
    name = re.split(r"[/\\]", _text(file.file_name))[-1]
    whole = re.sub(r"[^\w.+ (),-]", "_", name).encode()
    plain = whole[-_LONGEST_NAME_BYTES:].decode(errors="ignore").strip(". ") or "upload"
    (folder / role).mkdir()
    paths[role] = next(filter(Path.is_file, folder.iterdir())).rename(folder / role / plain)


def _text(raw: bytes | None) -> str:
    try:
        return (raw or b"").decode()
    except UnicodeDecodeError:
        return (raw or b"").decode("latin-1")


def _joined(parts: Iterable[bytes]) -> bytearray:
    """Unlike ``join``, this never holds the body twice."""
    body = bytearray()
    for part in parts:
        body += part
    return body


def _recording(parts: dict[str, Series | Axes | None], limits: Limits) -> Recording:
    signals, warnings = {}, []
    for name, part in parts.items():
        try:
            if part is not None:
                signals[name] = _signal(part, limits)
        except InputError as error:
            if name == "ppg":
                raise
            warnings.append(f"The {name.upper()} was ignored. {error}")
    return Recording(
        signals["ppg"], signals.get("acc"), signals.get("ecg"), warnings=tuple(warnings)
    )


def _signal(part: Series | Axes, limits: Limits) -> Signal:
    samples: Any = part.samples
    if isinstance(part, Axes):
        samples = [row or _MISSING_ROW for row in part.samples]
    signal = adopt_samples(samples, part.fs, start_s=part.start_s)
    limits.check_channel(len(signal.samples) + abs(signal.start_s) * signal.fs, signal.fs)
    return signal
