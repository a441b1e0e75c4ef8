"""From the named arrays and numbers of a file, such as MATLAB's or HDF5's, to channels.

Such files have no fixed layout, so names decide: which array is a signal, which is its time, and
which number is its rate. Signals that share a length, a time and a rate make one table.
"""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import takewhile
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError, option
from sqi_ml.io import names
from sqi_ml.io.choose import MOST_UNNAMED
from sqi_ml.io.clock import StatedRate, source_from_table
from sqi_ml.io.clock.units import SECONDS_PER, hints_at_time, names_time, words
from sqi_ml.io.file import File
from sqi_ml.io.joining import joined
from sqi_ml.io.parsers.findings import LEAST_SAMPLES, Key
from sqi_ml.io.source import Source
from sqi_ml.io.table import Column, columns_of
from sqi_ml.recording import MAX_FS_HZ

Variables: TypeAlias = dict[Key, Any]

_MOST_CHANNELS = 256  # in one matrix
_RATE = re.compile(r"\b(fs|sr|srate|sfreq|fsample|hz|sampl(e|ing) ?(rate|freq(uency)?))\b")
_JOINED = re.compile(r"((?<=\bfs)(?:ppg|ecg|acc)\b|\b(?:ppg|ecg|acc)(?=fs\b))")
_BARE_RATE = ("rate", "freq", "frequency")
_INTERVALS = ("isi", "dt")
_HOLDERS = frozenset(
    {"param", "params", "parameters", "info", "header", "hdr", "meta", "metadata", "settings"}
    | {"config", "nominal", "starting", "time"}
)
_LABELS = re.compile(r"((ch|chan|channel|sig|signal|column)s? ?)?(labels?|names?)|columns|channels")
_NO_SIGNALS = (
    "it holds no arrays of samples. If it is a sidecar, pass the recording that it describes."
)


@dataclass(frozen=True)
class _Timing:
    """What the signals of one table share.

    Attributes:
        clock: The key of their array of times, if they have one.
        rate: The key of the variable that gives their rate, and that rate in Hz.
    """

    length: int
    clock: Key | None
    rate: tuple[Key, float] | None
    start_s: float


def source_from_variables(variables: Variables, file: File, warnings: list[str]) -> Source:
    """List the signals among a file's variables, given what its parser had to warn of."""
    explanations: list[str] = []
    variables = _one_record(variables, file, explanations)
    tables = _tables(variables, file)
    if not tables:
        raise InputError(" ".join([_NO_SIGNALS, *dict.fromkeys(warnings)]))
    wanted = [t for t in tables if any(_is_wanted(c.name, file) for c in tables[t])]
    main = max(wanted or tables, key=lambda timing: timing.length)
    sources, untimed = {}, []
    for timing, columns in tables.items():
        # One rate for the whole file cannot be that of arrays of another length than the PPG.
        rate = timing.rate or main.rate
        rate = None if rate == main.rate and timing.length != main.length else rate
        if timing != main and not (timing.clock or rate or timing.length == main.length):
            untimed += [column.name for column in columns]
            continue
        holds_ppg = timing in (main, *wanted)
        own = file if holds_ppg else replace(file, fs=None)  # the user's rate is the PPG's
        try:
            sources[timing] = _source(replace(timing, rate=rate), columns, variables, own)
        except InputError:
            if holds_ppg:
                raise
    if untimed:
        matters = not wanted or any(map(names.says_acc_or_ecg, untimed))
        taken = f" {_name(main.rate[0])!r} was taken for the PPG's." if main.rate else ""
        (warnings if matters else explanations).append(
            f"Arrays of another length than the PPG were left out, since no rate is given for "
            f"them: {', '.join(map(repr, untimed[:10]))}.{taken}"
        )
    for timing, source in sources.items():
        is_read = any(names.says_acc_or_ecg(channel.name) for channel in source.channels)
        if not (is_read or timing in (main, *wanted)):
            source.warnings.clear()  # those of unrelated tables would only confuse
    source = joined(list(sources.values()), sources[main])
    return replace(
        source,
        start_time=source.start_time or _start_time(variables),
        warnings=warnings + source.warnings,
        explanations=explanations + source.explanations,
        hint="" if main.rate or main.clock else "Or save it in the file, as a number named fs.",
    )


def _source(timing: _Timing, columns: list[Column], variables: Variables, file: File) -> Source:
    """The channels of one table."""
    clock = _columns(timing.clock, variables, "") if timing.clock is not None else []
    place, fs = timing.rate or ((), 0.0)
    is_guess = len(place) == 1 and place[0].casefold() in _BARE_RATE  # it may be the heart's
    is_stated = timing.rate and not (is_guess and (clock or file.fs))
    stated = StatedRate(fs, f"The variable {_name(place)!r}") if is_stated else None
    source = source_from_table(clock + columns, file, stated)
    if stated and is_guess:
        source.warnings.append(
            f"{stated.by} was taken for the sampling rate, {fs:g} Hz. If it is something else, "
            f"give {option('fs')}."
        )
    channels = [replace(c, start_s=c.start_s + timing.start_s) for c in source.channels]
    return replace(source, channels=channels)


def _is_wanted(name: str, file: File) -> bool:
    if file.ppg:
        return f".{name}".casefold().endswith(f".{file.ppg}".casefold())
    return names.says_ppg(name)


def _length(value: object) -> int:
    """The number of samples in a variable, or 0 if it is no signal. Time is the longer axis."""
    if isinstance(value, list):
        return len(value) * (len(value) >= LEAST_SAMPLES)
    if not isinstance(value, np.ndarray) or value.size > _MOST_CHANNELS * max(value.shape):
        return 0
    longest: int = max(value.shape)
    return longest * (longest >= LEAST_SAMPLES)


def _one_record(variables: Variables, file: File, explanations: list[str]) -> Variables:
    """The variables of the one person or device that the user chose, where there are several.

    Those are numbered structures or cells, and groups that each hold a PPG of their own.
    """
    while True:
        arrays = [k for k, v in variables.items() if isinstance(v, np.ndarray) and _length(v)]
        keys = [key for key in arrays if names.says_ppg(_name(_telling(key, arrays)))] or arrays
        depth = len(_shared_start(keys))
        records = list(dict.fromkeys(key[depth] for key in keys if len(key) > depth))
        have_their_own = all(
            names.says_ppg(_name(key[depth + 1 :])) and not names.says_ppg(key[depth])
            for key in keys
        )
        are_numbered = all(map(str.isdigit, records)) and not names.says_ppg(
            _name(keys[0][:depth] if keys else ())
        )
        if len(records) < 2 or not (are_numbered or have_their_own):
            return variables
        chosen = file.selection.pick("record", records, "it holds several recordings")
        explanations.append(f"Of {len(records)} recordings in it, {chosen!r} was read.")
        own = (*keys[0][:depth], chosen)
        others = {(*own[:-1], record) for record in records} - {own}
        variables = {  # What lies outside the records is theirs in common, unless it is a signal.
            key: value
            for key, value in variables.items()
            if key[: depth + 1] == own
            or (key[: depth + 1] not in others and (not _length(value) or _is_time(key, value)))
        }


def _is_time(key: Key, value: Any) -> bool:
    if not key or np.ndim(value) != 1:
        return False
    may_be = hints_at_time(key[-1]) and isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    return names_time(key[-1]) or (may_be and np.mean(value[1:] > value[:-1]) > 0.9)


def _telling(key: Key, arrays: list[Key]) -> Key:
    """A key without the groups that would make a PPG of something else, as in ``ppg_data.ecg``."""
    for place in reversed(range(1, len(key))):
        rest = _name(key[place:])
        if names.says_ppg(key[place - 1]) and not names.says_ppg(rest):
            beside = (_name(other[place:]) for other in arrays if other[:place] == key[:place])
            if names.says_something_else(rest) or any(map(names.says_ppg, beside)):
                return key[place:]
    return key


def _tables(variables: Variables, file: File) -> dict[_Timing, list[Column]]:
    lengths = {key: length for key, value in variables.items() if (length := _length(value))}
    clocks = [k for k in lengths if _is_time(k, variables[k])]
    signals = [key for key in lengths if key not in clocks]
    numeric = [key for key in signals if isinstance(variables[key], np.ndarray)]
    rates, prefix = _rates(variables), _idle_prefix(numeric)
    tables: dict[_Timing, list[Column]] = defaultdict(list)
    for key in signals:
        if key not in numeric and lengths[key] not in (lengths[k] for k in numeric):
            continue  # a list of names, and no column of a table
        own_clocks = [clock for clock in clocks if lengths[clock] == lengths[key]]
        clock = max(own_clocks, key=lambda c: len(_words(c) & _words(key)), default=None)
        start_s = variables.get((*key, "start_s"))
        start_s = start_s if isinstance(start_s, float) and np.isfinite(start_s) else 0.0
        own = min(key[prefix:], _telling(key, numeric), key=len)
        title = variables.get((*key[:-1], "title")) if key[-1:] == ("values",) else None
        name = title if isinstance(title, str) and title else _name(own) or _name(key)
        if len(numeric) == 1 and np.ndim(variables[key]) > 1:  # its columns are simply numbered
            name = _name(key) if names.says_ppg(_name(key)) else ""
        timing = _Timing(lengths[key], clock, _rate_of(key, name, rates), start_s)
        tables[timing] += _columns(key, variables, name)
    for timing in tables:
        file.limits.check_channel(timing.length, MAX_FS_HZ)
    return {timing: own for timing, own in tables.items() if any(c.holds_numbers for c in own)}


def _idle_prefix(keys: list[Key]) -> int:
    """How many parts at the start of every key say nothing of what the arrays hold."""
    shared = _shared_start([key[:-1] for key in keys])
    return next((place for place, part in enumerate(shared) if names.says_ppg(part)), len(shared))


def _columns(key: Key, variables: Variables, name: str) -> list[Column]:
    """The columns of one variable. A vector with no other name keeps the last part of its key."""
    value = variables[key]
    if isinstance(value, list):
        return columns_of(
            [pd.DataFrame({key[-1] if key else "text": value}, dtype="str").replace("", None)]
        )
    about = {k[-1].casefold(): v for k, v in variables.items() if k and k[:-1] == key}
    unit = about.get("unit", about.get("units"))
    unit = unit if isinstance(unit, str) else ""
    if value.ndim == 1:
        sensor = about.get("sensor")  # as OpenSignals writes it
        name = (name or _name(key[-1:]) or "column 1") + f" {sensor}" * isinstance(sensor, str)
        return [Column.of_array(name, value, unit)]
    rows = value if len(value) < value.shape[1] else value.T
    labels = _labels(key, variables, len(rows))
    name = name if len(rows) <= MOST_UNNAMED else ""  # so that clips are not taken for channels
    labels = labels or [f"{name or 'column'} {place + 1}" for place in range(len(rows))]
    return [Column.of_array(label, row, unit) for label, row in zip(labels, rows, strict=True)]


def _labels(key: Key, variables: Variables, count: int) -> list[str]:
    """The names of a matrix's channels, from a list under it or beside it."""
    for other, value in variables.items():
        if (
            isinstance(value, list)
            and len(value) == count
            and other
            and other[:-1] in (key, key[:-1])
        ):
            is_of_pandas = bool(key) and other[-1] == key[-1].replace("_values", "_items")
            if is_of_pandas or _LABELS.fullmatch(" ".join(words(other[-1]))):
                return value
    return []


def _rates(variables: Variables) -> list[tuple[Key, float, set[str]]]:
    """Each number that is named as a rate or an interval: its key, in Hz, and what it is of."""
    found = []
    for key, value in variables.items():
        if not (key and isinstance(value, float) and value > 0):
            continue
        text, last = _JOINED.sub(r" \1 ", " ".join(words(_name(key)))), key[-1].casefold()
        subject = set(_RATE.sub("", text).split()) - _HOLDERS - {*_BARE_RATE, *_INTERVALS}
        subject |= set(re.findall(r"\d+", _name(key)))
        if last == "interval" and (*key[:-1], "values") in variables:  # as Spike2 exports it
            found.append((key, 1 / value, subject - {last}))
        elif last in _INTERVALS:
            unit = str(variables.get((*key[:-1], f"{key[-1]}_units"), "s"))
            found.append((key, 1 / value / SECONDS_PER.get(unit, np.nan), subject))
        elif _RATE.search(text) or last in _BARE_RATE:
            found.append((key, value, subject))
    return [(key, fs, subject) for key, fs, subject in found if 0 < fs <= MAX_FS_HZ]


def _rate_of(
    key: Key, name: str, rates: list[tuple[Key, float, set[str]]]
) -> tuple[Key, float] | None:
    """The rate whose name fits a signal most closely, as ``fs_ppg`` fits ``ppg`` before ``fs``."""
    said = _words(key) | names.role_words(name)
    fitting = [
        ((place[:-1] == key, len(subject), place[-1].casefold() not in _BARE_RATE), place, fs)
        for place, fs, subject in rates
        if subject <= said
    ]
    closest = [(place, fs) for fit, place, fs in fitting if fit == max(fitting)[0]]
    return closest[0] if len({fs for _, fs in closest}) == 1 else None


def _shared_start(keys: list[Key]) -> Key:
    same = takewhile(lambda parts: len(set(parts)) == 1, zip(*keys, strict=False))
    return tuple(parts[0] for parts in same)


def _name(key: Key) -> str:
    return ".".join(key)


def _words(key: Key) -> set[str]:
    return {*words(_name(key)), *re.findall(r"\d+", _name(key))}


def _start_time(variables: Variables) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(str(variables.get(("start_time",))))
    return None
