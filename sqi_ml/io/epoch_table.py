"""A table of epochs as its author wrote it, whatever they called its columns."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from sqi_ml.errors import InputError, LimitError, WrongTypeError, option
from sqi_ml.io.sheet import NoHeaderError, Sheet

MAX_EPOCHS = 20_000
MAX_FILE_BYTES = 16 * 2**20
MAX_TOTAL_S = 100 * 86_400

_NAMES = {
    "label": ("label", "condition", "trial_type", "description", "name", "phase", "task", "event"),
    "start": ("start_s", "start", "start_time", "onset", "onset_s", "begin", "from"),
    "end": ("end_s", "end", "end_time", "stop", "stop_s", "to"),
    "duration": ("duration_s", "duration"),
    "date": ("date", "start_date"),
    "end_date": ("end_date", "stop_date"),
    "record": ("record",),
}
_BIDS_ENDING = "events.tsv"
_BIDS_COLUMNS = ("onset", "duration", "trial_type")  # any others are the experiment's own
_WHOSE_OR_WHEN = re.compile(
    r"(subject|subj|participant|patient|person|recording)_?(id)?|file|day|(.*_)?date(_.*)?"
)
_COLUMNS = "the columns label, start_s and end_s (or start and end, for clock times)"


@dataclass(frozen=True, eq=False)
class EpochTable:
    """Epochs as they were written. It can be given as ``epochs``, and sent to another process.

    Attributes:
        source: What messages call it.
        rows: Text under each key of ``_NAMES``, empty where none was given. The index holds the
            row numbers that messages show.
        kind: ``"bids"`` if the seconds count from the start of the scan. ``"tags"`` and ``"edf"``
            if the times are on the device's own clock.
    """

    source: str
    rows: pd.DataFrame
    kind: Literal["table", "bids", "tags", "edf"] = "table"

    @property
    def records(self) -> list[str]:
        """The recordings that its ``record`` column names."""
        return [name for name in self.rows["record"].unique() if name]

    def for_record(self, name: str) -> "EpochTable":
        """The rows that name a recording, in any case, and those that name none."""
        wanted = self.rows["record"].str.casefold().isin(["", name.casefold()])
        return replace(self, rows=self.rows[wanted].assign(record=""))


def read_epoch_sheet(path: Path) -> EpochTable:
    """Read a CSV or TSV file, such as a BIDS ``events.tsv``."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise too_many_epochs()
    sheet = epoch_sheet_as_written(path)
    if path.name.endswith(_BIDS_ENDING) and "onset" in sheet.header:
        standard = sheet.rows.filter(items=_BIDS_COLUMNS)
        return EpochTable(path.name, _named(standard, path.name, needs_label=False), "bids")
    return EpochTable(path.name, _named(sheet.rows, path.name))


def epoch_sheet_as_written(path: Path) -> Sheet:
    """All of such a file's columns. Its header is the row that names a start."""
    is_events = path.name.endswith(_BIDS_ENDING)
    for start in (*["onset"] * is_events, *_NAMES["start"], "start time", "start-time"):
        try:
            return Sheet(path, [start], allow_empty=True)
        except NoHeaderError:
            continue
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
    raise InputError(f"{path.name} needs a header row with {_COLUMNS}, and a row for each epoch.")


def epochs_from_rows(rows: Any, source: str = "The epochs") -> EpochTable:
    """Take a DataFrame, its columns as a dictionary, or rows as dictionaries or triples."""
    if not isinstance(rows, pd.DataFrame | Mapping):
        rows = [_as_row(row) for row in rows] if isinstance(rows, Iterable) else [_as_row(rows)]
        rows = rows or {"label": [], "start": [], "end": []}
    try:
        table = pd.DataFrame(rows).reset_index(drop=True)
    except (TypeError, ValueError):
        table = pd.DataFrame([_as_row(None)])
    if len(table) > 10 * MAX_EPOCHS:
        raise too_many_epochs()
    cells = {str(name).strip().lower(): [*map(_as_text, column)] for name, column in table.items()}
    text = pd.DataFrame(cells, index=table.index + 1, dtype="str")
    return EpochTable(source, _named(text, source))


def _as_row(row: Any) -> Mapping[str, Any]:
    if isinstance(row, tuple | list) and len(row) == 3:
        return dict(zip(("label", "start_s", "end_s"), row, strict=True))
    if not isinstance(row, Mapping):
        raise WrongTypeError(
            f"{option('epochs')} takes a path, a DataFrame with {_COLUMNS}, or a list of "
            "(label, start, end)."
        )
    return row


def _as_text(value: Any) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    return "" if pd.isna(value) is True else str(value).strip()


def _named(cells: pd.DataFrame, source: str, *, needs_label: bool = True) -> pd.DataFrame:
    """The columns under the keys of ``_NAMES``. Of several for a key, the first filled counts."""
    cells = cells.rename(columns=lambda name: re.sub(r"[ -]+", "_", name))
    cells = cells.loc[:, ~cells.columns.duplicated()]
    has = {key: [name for name in names if name in cells] for key, names in _NAMES.items()}
    if not (has["start"] and (has["label"] or not needs_label)):
        raise InputError(f"{source} must have {_COLUMNS}. It has {', '.join(cells.columns)[:200]}.")
    # A misspelt end must not turn spans into marks that last until the next.
    unknown = set(cells.columns).difference(*_NAMES.values())
    if unknown and not (has["end"] or has["duration"]):
        raise InputError(
            f"{source} must have end_s or duration_s. It has {', '.join(sorted(unknown))[:200]}. "
            "For marks that each last until the next, keep only the label and the start."
        )
    for name in sorted(filter(_WHOSE_OR_WHEN.fullmatch, unknown)):
        is_settled = has["date"] if re.search("day|date", name) else has["record"]
        if cells[name].nunique() > 1 and not is_settled:
            raise InputError(
                f"{source}: the column {name!r} seems to say whose epochs they are, or on which "
                "day. Rename it to record or date, or delete it if every row is to count."
            )
    rows = pd.DataFrame("", index=cells.index, columns=list(_NAMES), dtype="str")
    for key, names in has.items():
        for name in reversed(names[:1] if key == "label" else names):
            rows[key] = cells[name].where(~cells[name].isin(["", "n/a"]), rows[key])
    for_all = rows["label"][rows["record"] == ""]
    if len(for_all) < len(rows) and for_all.duplicated().any():  # as merged cells leave them
        raise InputError(
            f"{source}, row {for_all.duplicated().idxmax()}: an empty record means every "
            "recording, but this label is there for all already. Name the record in each row."
        )
    return rows if needs_label else rows.assign(label=rows["label"].replace("", "event"))


def too_many_epochs() -> LimitError:
    """The error for epochs over any of their limits."""
    return LimitError(
        f"A recording may have {MAX_EPOCHS:,} epochs, of {MAX_TOTAL_S // 86_400} days in all, "
        f"from a file of {MAX_FILE_BYTES // 2**20} MB. For a grid, use {option('window_s')}."
    )
