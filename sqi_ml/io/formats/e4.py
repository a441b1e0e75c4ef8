"""Empatica E4 exports: one CSV file for each sensor, headed by its start time and its rate."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io.csv_tables import decode
from sqi_ml.io.file import File
from sqi_ml.io.source import Channel, Source, parsing, why_left_out
from sqi_ml.io.table import Column
from sqi_ml.io.text import TextTable, read_table
from sqi_ml.recording import Marks, check_rate

PARTS = ("bvp.csv", "acc.csv", "eda.csv", "temp.csv", "hr.csv", "ibi.csv", "tags.csv")

_OTHER_PARTS = {
    "acc": "acceleration",
    "eda": "skin conductance",
    "temp": "temperature",
    "hr": "heart rates",
    "ibi": "intervals between beats",
}
_COUNTS_PER_G = 64
_BVP_FS_HZ = 64
_EPOCH_S = (1e9, 4e9)


def parts(path: Path) -> list[Path]:
    """The files beside an export's BVP."""
    return sorted(path.parent.glob("*.[cC][sS][vV]")) if "bvp" in path.name.lower() else []


def is_part(file: File) -> bool:
    """Whether a file starts as one of an export does. A BVP or an IBI list may be renamed."""
    return is_bvp(file) or _other_part(file) is not None


def is_bvp(file: File) -> bool:
    """Whether a file starts as an export's BVP does, under whatever name."""
    try:
        start, fs = _head(file)
    except ValueError:
        return False
    if "bvp" in file.path.name.lower():
        return fs in (_BVP_FS_HZ, 2 * _BVP_FS_HZ) or (start >= _EPOCH_S[0] and 0 < fs < 1e4)
    return fs == _BVP_FS_HZ and _EPOCH_S[0] <= start < _EPOCH_S[1]


def _other_part(file: File) -> str | None:
    if file.lines and re.fullmatch(r"\d[-\d.,:E+ ]{8,30}(UTC)?[,;\t ]+IBI", file.lines[0]):
        return _OTHER_PARTS["ibi"]
    with suppress(ValueError):
        start, fs = _head(file)
        if _EPOCH_S[0] <= start < _EPOCH_S[1] and fs in (1, 4, 32):
            return _OTHER_PARTS.get(re.split(r"[-_ ]", file.path.stem.lower())[-1])
    return None


def open_export(file: File) -> Source:
    """Open a BVP file, and the ACC file beside it."""
    if not is_bvp(file):
        raise InputError(
            f"it is an Empatica E4's list of {_other_part(file)}, not a PPG. Pass BVP.csv from the "
            "same export, or its whole folder or zip."
        )
    start, fs, table = _part(file, width=1)
    (bvp,), name = table.columns, file.path.name
    with parsing(f"the start time of {name}"):
        source = Source([Channel("BVP", fs, lambda: bvp[1:])], datetime.fromtimestamp(start, UTC))
    source.warnings.extend(table.warnings)
    if file.top is None or "bvp" not in name.lower():
        return source
    source = replace(source, read_marks=partial(_marks, _sibling(file.path, "tags"), start))
    acc_path = _sibling(file.path, "acc")
    try:
        if acc_path is None:
            raise InputError("there is no ACC.csv beside the BVP.")
        acc_start, acc_fs, acc = _part(file.beside(acc_path), width=3)
        if not -(len(acc.columns[0]) - 1) / acc_fs < acc_start - start < (len(bvp) - 1) / fs:
            raise InputError(f"{acc_path.name} is from another time than the BVP.")
    except (InputError, OSError) as error:
        source.warnings.append(f"The acceleration was not read: {why_left_out(error)}")
        return source
    source.warnings.extend(f"{acc_path.name}: {warning}" for warning in acc.warnings)
    source.channels.extend(
        Channel(f"ACC {axis}", acc_fs, partial(_in_g, counts), "g", acc_start - start)
        for axis, counts in zip("XYZ", acc.columns, strict=True)
    )
    return source


def read_tags(path: Path) -> list[float]:
    """The Unix time of each press of the button, from a ``tags.csv``."""
    lines = decode(path.read_bytes()).splitlines()
    cells = [cell for line in lines if (cell := line.strip(' \t";,'))]
    with suppress(ValueError):
        tags = [_unix_s(cell if ":" in cell else cell.replace(",", ".")) for cell in cells]
        if all(_EPOCH_S[0] <= tag < _EPOCH_S[1] for tag in tags):
            return tags
    raise InputError(f"{path.name} is not a list of times. Export it again.")


def between_tags(tags_s: Iterable[float]) -> tuple[tuple[str, float, float], ...]:
    """Marks for the presses of a button, and one for the time before the first."""
    marks = [(f"tag {count}", at_s, at_s) for count, at_s in enumerate(sorted(tags_s), start=1)]
    before = [("before tag 1", 0.0, marks[0][1])] if marks and marks[0][1] > 0 else []
    return (*before, *marks)


def _marks(tags: Path | None, start: float) -> Marks:
    return Marks(between_tags(tag - start for tag in read_tags(tags))) if tags else Marks()


def _sibling(bvp: Path, part: str) -> Path | None:
    wanted = bvp.name.lower().replace("bvp", part)
    return next((path for path in bvp.parent.iterdir() if path.name.lower() == wanted), None)


def _in_g(counts: Column) -> Floats:
    samples = counts[1:]
    samples /= _COUNTS_PER_G
    return samples


def _part(file: File, width: int) -> tuple[float, float, TextTable]:
    """The start, the rate and the table. The rate stays in row 0, so that empty rows are kept."""
    name = file.path.name
    if not file.head.strip() or (len(file.lines) == 2 and len(file.head) < 1000):
        raise InputError(f"{name} is empty. Export it again.")
    with parsing(name):
        start, fs = _head(file)
        table = read_table(file, skip_lines=1)
    columns = table.columns
    if len(columns) != width or not all(column.holds_numbers for column in columns):
        count = sum(column.holds_numbers for column in columns)
        raise InputError(f"{name} has {count} columns, not {width}. Export it again.")
    file.limits.check_channel(len(columns[0]) - 1, check_rate(fs))
    return start, fs, table


def _head(file: File) -> tuple[float, float]:
    """The start and the rate."""
    start, rate = (re.split("[,;\t]", line)[0].strip() for line in file.lines[:2])
    return _unix_s(start), float(rate)


def _unix_s(text: str) -> float:
    """Newer exports write a time as a date in UTC."""
    if ":" not in text:
        return float(text)
    date = datetime.fromisoformat(text.removesuffix(" UTC"))
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
