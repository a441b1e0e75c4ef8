"""Which epochs each recording of a cohort gets. It is settled before any recording is read."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml.cohort import receipts
from sqi_ml.cohort.entries import Entry, printable, some_of
from sqi_ml.cohort.matching import stem
from sqi_ml.errors import InputError
from sqi_ml.io.epoch_table import MAX_EPOCHS, EpochTable, epoch_sheet_as_written, too_many_epochs
from sqi_ml.io.epoch_times import SpanReader
from sqi_ml.io.epochs import OWN_MARKS, read_epochs
from sqi_ml.paths import as_path
from sqi_ml.wall_clock import WallClock

_PERSON_COLUMN = re.compile(r"(subject|subj|participant|patient|person|recording)[-_ ]?(id)?|file")
_ANY_CLOCK = WallClock(datetime(2000, 1, 1, tzinfo=UTC))
# Two times of one form can be compared without a recording: seconds, Unix times or local times.
_COMPARABLE_FORMS = (r"[-+]?\d{0,8}([.,]\d*)?", r"\d{9,}([.,]\d*)?", r".*(?<![-+]\d\d):[\d.,]+")


@dataclass(frozen=True, eq=False, slots=True)
class PlannedEpochs:
    """The epochs of one recording.

    Attributes:
        source: Its rows, ``"recording"``, or None if it is to have no table of epochs. A file that
            is this recording's alone stays a path, so that the driver does not hold every one.
        digest: Of the rows, wherever they came from. A receipt holds only while it is the same.
        problem: Why its own file cannot be used. The recording then fails.
    """

    source: EpochTable | Path | str | None = None
    digest: str = ""
    problem: str = ""

    def load(self) -> EpochTable | str | None:
        """The value for the option ``epochs``."""
        if not isinstance(self.source, Path):
            return self.source
        table = read_epochs(self.source)
        if table is None or _planned(table).digest != self.digest:
            raise InputError(f"{self.source} changed during the run. Run it again.")
        return table

    def labels(self) -> list[str]:
        """The label of each epoch, as far as it can be known without the recording."""
        try:
            table = self.load()
        except InputError:
            return []
        if not isinstance(table, EpochTable) or table.kind == "tags":
            return []
        return list(table.rows["label"])


def plan_epochs(entries: Sequence[Entry], shared: Any, warnings: list[str]) -> list[PlannedEpochs]:
    """The epochs of each entry: those that its row of the manifest names, or else the shared ones.

    Args:
        entries: Every recording of the cohort.
        shared: The value of the option ``epochs``.
        warnings: Gets a sentence on names in a ``record`` column that fit no recording, or several.

    Raises:
        InputError: The shared epochs have a fault. One in a row's own file fails only that row.
    """
    names, users = _Names(entries), defaultdict(list)
    for entry in entries:
        users[entry.epochs].append(entry)
    plans: dict[Entry, PlannedEpochs] = {}
    without_own = users.pop(None, [])
    if shared is not None:
        plans |= _share_out(shared, without_own, names, warnings)
    for source, own in users.items():
        try:
            plans |= _share_out(source, own, names, warnings)
        except InputError as error:
            plans |= dict.fromkeys(own, PlannedEpochs(problem=printable(error)))
    return [plans.get(entry, PlannedEpochs()) for entry in entries]


class _Names:
    """The recordings that a name may stand for. A record's own name beats any other."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.records = [entry.record for entry in entries]
        self._exact = {entry.record: {entry} for entry in entries}
        self._records: dict[str, set[Entry]] = defaultdict(set)
        self._others: dict[str, set[Entry]] = defaultdict(set)
        for entry in entries:
            self._records[entry.record.casefold()].add(entry)
            file = entry.file
            for name in (entry.subject, file.name, stem(file), file.parent.name):
                self._others[name.casefold()].add(entry)

    def fitting(self, name: str) -> set[Entry]:
        folded = name.casefold()
        return self._exact.get(name) or self._records.get(folded) or self._others.get(folded, set())


def _share_out(
    source: Any, users: Sequence[Entry], names: _Names, warnings: list[str]
) -> dict[Entry, PlannedEpochs]:
    """For each of its users, the rows of one source that name that recording, or name none."""
    source = list(source) if isinstance(source, Iterator) else source
    table = read_epochs(source)
    if table is None:
        return dict.fromkeys(users, PlannedEpochs(OWN_MARKS, OWN_MARKS))
    warnings += _about_alike_labels(table)
    if not table.records:
        _refuse_person_column(source, table, names, len(users))
        plan = _planned(_checked(table))
        is_own_file = len(users) == 1 and users[0].epochs is not None
        return dict.fromkeys(users, replace(plan, source=source) if is_own_file else plan)
    places: dict[Any, Any] = dict(table.rows.groupby("record", sort=False).indices)
    common, own = places.pop("", np.array([], dtype=int)), defaultdict(list)
    for name, rows in places.items():
        if len(fitting := names.fitting(name)) == 1:
            own[next(iter(fitting))].append(rows)
    if not any(map(names.fitting, table.records)):
        raise InputError(
            f"{table.source}: no name in its record column fits a recording. It has "
            f"{some_of(table.records)}, and the recordings are {some_of(names.records)}."
        )
    warnings += _about_unused_names(table, names)
    plans = {}
    for entry in users:
        rows = table.rows.iloc[np.sort(np.concatenate([common, *own[entry]]))]
        plans[entry] = _planned(_checked(replace(table, rows=rows.assign(record=""))))
    return plans


def _about_unused_names(table: EpochTable, names: _Names) -> Iterator[str]:
    counts = {name: len(names.fitting(name)) for name in table.records}
    for unused, what in (
        ([name for name, count in counts.items() if count == 0], "no recording"),
        ([name for name, count in counts.items() if count > 1], "several recordings"),
    ):
        if unused:
            yield (
                f"{table.source}: names in the record column that fit {what}, so that their "
                f"epochs were not used: {some_of(unused)}. Write each as in the record column of "
                "cohort.csv."
            )


def _about_alike_labels(table: EpochTable) -> Iterator[str]:
    labels = table.rows["label"].drop_duplicates()
    if alike := list(labels[labels.str.casefold().duplicated(keep=False)]):
        yield (
            f"{table.source}: labels that differ only in their capitals count as different "
            f"conditions: {some_of(alike)}. If they are one, spell them alike."
        )


def _planned(table: EpochTable) -> PlannedEpochs:
    return PlannedEpochs(table, receipts.digest([table.kind, table.rows.to_numpy().tolist()]))


def _checked(table: EpochTable) -> EpochTable:
    """Refuse the faults that no recording could mend, such as a time that is none."""
    rows = table.rows
    if len(rows) > MAX_EPOCHS:
        raise too_many_epochs()
    starts, ends = rows["start"].str, rows["end"].str
    is_comparable = rows["end"] == ""
    for form in _COMPARABLE_FORMS:
        is_comparable |= starts.fullmatch(form) & ends.fullmatch(form)
    others, reader = rows[~is_comparable], SpanReader(table.source, _ANY_CLOCK, 0.0)
    list(reader.spans(rows[is_comparable]))
    for column in ("start", "end") if len(others) else ():
        list(reader.spans(others.assign(start=others[column], end="", duration="")))
    return table


def _refuse_person_column(source: Any, table: EpochTable, names: _Names, n_users: int) -> None:
    """Refuse a column that says whose the epochs are, since everyone would get everyone's.

    The reader of epochs knows such a column only by its name and by its having several values. A
    cohort can also tell it by values that name recordings, or by one value for several of them.
    """
    for column, cells in _columns_as_written(source, table).items():
        values = {str(cell).strip() for cell in cells.dropna()} - {""}
        names_recordings = all(names.fitting(one) and not one.isdigit() for one in values)
        is_of_people = _PERSON_COLUMN.fullmatch(str(column).strip().lower()) or (
            names_recordings and values.isdisjoint(table.rows["label"])
        )
        if is_of_people and values and (len(values) > 1 or n_users > 1):
            raise InputError(
                f"{table.source}: the column {column!r} seems to say whose epochs they are. Rename "
                "it to record, or delete it if every recording is to get every row."
            )


def _columns_as_written(source: Any, table: EpochTable) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame | Mapping):
        return pd.DataFrame(source)
    if isinstance(source, str | os.PathLike):
        if table.kind in ("table", "bids"):
            return epoch_sheet_as_written(as_path(source, "epochs")).rows
    elif isinstance(source, Iterable):
        return pd.DataFrame([row for row in source if isinstance(row, Mapping)])
    return pd.DataFrame()
