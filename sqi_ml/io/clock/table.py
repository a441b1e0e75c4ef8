"""A table's signals as channels, timed by its best clock."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.errors import InputError, option
from sqi_ml.io.clock.coarse import spread_over_ticks
from sqi_ml.io.clock.columns import Roles
from sqi_ml.io.clock.counters import samples_by_counter, warn_of_short_counter
from sqi_ml.io.clock.grid import make_grid
from sqi_ml.io.clock.order import fill_missing
from sqi_ml.io.clock.pairs import borrowed_clock_warnings, split_by_clock
from sqi_ml.io.clock.repairs import repair
from sqi_ml.io.clock.stamps import PROBE_ROWS, Stamps, UnclearClockError
from sqi_ml.io.clock.wearers import one_wearer
from sqi_ml.io.file import File
from sqi_ml.io.joining import joined
from sqi_ml.io.limits import Limits
from sqi_ml.io.names import name_meant, says_ppg
from sqi_ml.io.source import Channel, Source
from sqi_ml.io.table import Column

OWN_RATE_HOLES = 0.15
"""A column has a rate of its own if over this share of its samples precede an empty cell."""

_LEAST_HOLES = 8
_SAME_RATE = 1.02
_ANOTHER_UNIT = 1.5  # a logger may miss its nominal rate, but not by this factor


@dataclass(frozen=True)
class StatedRate:
    """A sampling rate that is known apart from any time column.

    Attributes:
        by: Who states it, to begin a sentence: "The header".
        is_binding: Whether the format defines it as the rate, so that it beats any time column.
    """

    fs: float
    by: str = "The header"
    is_binding: bool = False


def source_from_table(
    columns: list[Column], file: File, stated: StatedRate | None = None
) -> Source:
    """Find a table's time column, and put its other columns of numbers on an even grid.

    Without a usable time column the channels have the stated rate, or none.
    """
    explanations: list[str] = []
    warnings: list[str] = []
    roles = one_wearer(columns, file, explanations, warnings)
    if not roles.signals:
        raise InputError("there is no column of samples. Export the waveform, a sample to a row.")
    parts = split_by_clock(roles)
    if len(parts) > 1:
        explanations.append(f"Its signals are timed by {len(parts)} columns, each for its own.")
    main = _part_with_ppg(parts, file.ppg)
    # A rate that is known is the PPG's alone.
    sources = [_by_its_best_clock(main, file, stated)]
    others = [part for part in parts if part is not main]
    sources += [_by_its_best_clock(part, replace(file, fs=None), None) for part in others]
    for part, timed in zip([main, *others], sources, strict=True):
        warnings += borrowed_clock_warnings(replace(part, unclear=roles.unclear), timed.clock_name)
    source = joined(sources, sources[0])
    explanations += source.explanations
    if source.clock_name:  # without one, they are warnings
        explanations += [f"The {problem}, so it was not used." for problem in _problems(roles)]
    return replace(source, warnings=warnings + source.warnings, explanations=explanations)


def _part_with_ppg(parts: list[Roles], ppg: str | None) -> Roles:
    """The part that holds the named signal, or else the first PPG. Failing that, the first."""
    names = [signal.name for part in parts for signal in part.signals]
    wanted = name_meant(ppg, names) if ppg else next(filter(says_ppg, names), None)
    return next((p for p in parts if any(s.name == wanted for s in p.signals)), parts[0])


def _by_its_best_clock(roles: Roles, file: File, stated: StatedRate | None) -> Source:
    known = stated or (StatedRate(file.fs, option("fs")) if file.fs else None)
    for clock in roles.clocks:
        try:
            return _by_clock(roles, clock, known, file.limits, is_users=stated is None)
        except UnclearClockError as error:
            roles.unclear[clock.name] = str(error)
    return _untimed(roles, stated, file.limits)


def _problems(roles: Roles) -> list[str]:
    return [f"time column {name!r} {reason}" for name, reason in roles.unclear.items()]


def _by_clock(
    roles: Roles, clock: Column, known: StatedRate | None, limits: Limits, *, is_users: bool
) -> Source:
    stamps = roles.read(clock)
    time_s, is_used = stamps.time_s, np.isfinite(stamps.time_s)
    if is_used.sum() < 2:
        raise UnclearClockError("has fewer than two times")
    warnings = repair(stamps)
    for signal in roles.signals if not is_used.all() else []:
        is_used |= _is_filled(signal)
    used_s = fill_missing(time_s if is_used.all() else time_s[is_used])
    coarse_warning = spread_over_ticks(used_s)
    if used_s is not time_s:
        time_s[is_used] = used_s
    steps_s = np.diff(used_s[:PROBE_ROWS])
    del used_s

    shared = make_grid(time_s, is_used, roles.signals, limits, warnings)
    channels = []
    for signal in roles.signals:
        is_filled, grid = _is_filled(signal), shared
        if _has_own_rate(is_filled[is_used][:PROBE_ROWS], steps_s):
            grid = make_grid(time_s, is_filled, [signal], limits, warnings)
        load, start_s = partial(grid.resample, signal), grid.first_s - shared.first_s
        channels.append(Channel(signal.name, grid.fs, load, signal.unit, start_s))
    how = (
        "needed no interpolation" if shared.keeps_samples else "were interpolated onto an even grid"
    )
    passed_over = ", ".join(repr(c.name) for c in roles.clocks[roles.clocks.index(clock) + 1 :])
    explanations = [
        f"The time is the column {clock.name!r}, read as {stamps.reading}. Its rows {how}."
        + f" It is at least as steady as {passed_over}, or surer." * bool(passed_over)
    ]
    source = Source(
        channels,
        stamps.moment(shared.first_s) or _any_start(roles, explanations),
        warnings + [text for text in (stamps.warning, coarse_warning) if text],
        explanations=explanations,
        clock_s=shared.first_s + _origin_s(stamps),
        clock_name=clock.name,
        has_local_stamps=stamps.origin is not None and stamps.origin.tzinfo is None,
    )
    if known is None:
        return source
    return _weigh_against_rate(source, known, stamps, steps_s, bool(coarse_warning), is_users)


def _weigh_against_rate(
    source: Source,
    known: StatedRate,
    stamps: Stamps,
    steps_s: Floats,
    is_coarse: bool,
    is_users: bool,
) -> Source:
    """Settle between a clock and a known rate. The clock wins unless it is coarse or a guess.

    A clock that loses still shows where rows were lost, so it is only stretched.

    Args:
        source: The channels as the clock timed them.
        known: The rate that the file states, or else the one that the user gave.
        stamps: How the clock was read.
        steps_s: The time from row to row, at the start of the table.
        is_coarse: Whether the clock ticks only about once a minute.
        is_users: Whether the rate is the user's.
    """
    clock_fs = min((c.fs or 0 for c in source.channels), key=lambda fs: abs(np.log(fs / known.fs)))
    factor = max(clock_fs / known.fs, known.fs / clock_fs)
    is_counted = np.mean(np.isclose(steps_s, np.median(steps_s))) > 0.99
    is_wrong_guess = stamps.is_guess and factor > (_SAME_RATE if is_counted else _ANOTHER_UNIT)
    conflict = f"{known.fs:g} Hz, but the time column gives {clock_fs:.4g} Hz."
    if not (known.is_binding or is_coarse or is_wrong_guess):
        if factor > _SAME_RATE and not is_users:  # ``choose`` answers the user
            source.warnings.append(f"{known.by} states {conflict} The time column was used.")
        return source
    warnings = [
        text for text in source.warnings if not (stamps.is_guess and text == stamps.warning)
    ]
    if factor > _SAME_RATE:
        if steps_s.min() <= 0:
            raise UnclearClockError(f"gives {clock_fs:.4g} Hz, and repeats like a packet counter")
        warnings.append(
            f"{known.by} gives {conflict} {known.fs:g} Hz was used, and the column only to find "
            "gaps."
        )
    channels = [
        replace(c, fs=known.fs * ((c.fs or 0) / clock_fs), start_s=c.start_s * clock_fs / known.fs)
        for c in source.channels
    ]
    source.explanations.append(f"{known.by} gives the rate, {known.fs:g} Hz.")
    return replace(source, channels=channels, warnings=warnings)


def _is_filled(signal: Column) -> Bools:
    starts = range(0, len(signal), PROBE_ROWS)
    return np.concatenate([np.isfinite(signal[at : at + PROBE_ROWS]) for at in starts])


def _has_own_rate(is_filled: Bools, steps_s: Floats) -> bool:
    """Whether a column's empty cells are the rows of other sensors, and not missing samples.

    They are if they are very many, or if its own samples on either side are just one step apart.
    """
    holes = np.flatnonzero(is_filled[:-1] & ~is_filled[1:])
    if len(holes) <= _LEAST_HOLES:
        return False
    if len(holes) > OWN_RATE_HOLES * is_filled.sum():
        return True
    rows = np.flatnonzero(is_filled)
    own_steps_s = np.abs(np.diff(np.append(0, np.cumsum(steps_s))[rows]))
    return bool(np.median(own_steps_s[np.diff(rows) > 1]) < 1.5 * np.median(own_steps_s))


def _any_start(roles: Roles, explanations: list[str]) -> datetime | None:
    """The start time from any time column with dates, for when the steadiest one has none."""
    for clock in roles.clocks:
        stamps = roles.probe(clock)
        if stamps and (start := stamps.moment(float(np.fmin.reduce(stamps.time_s)))):
            explanations.append(f"The date and time of the start are those in {clock.name!r}.")
            return start
    return None


def _origin_s(stamps: Stamps) -> float:
    """The origin as a Unix time, by which clocks are compared. One without a zone counts as UTC."""
    if stamps.origin is None:
        return 0.0
    unix_zero = datetime(1970, 1, 1, tzinfo=UTC if stamps.origin.tzinfo else None)
    return (stamps.origin - unix_zero).total_seconds()


def _untimed(roles: Roles, stated: StatedRate | None, limits: Limits) -> Source:
    fs = stated.fs if stated else None
    channels = [
        Channel(
            signal.name, fs, partial(samples_by_counter, signal, roles.counter, limits), signal.unit
        )
        for signal in roles.signals
    ]
    rate = f"{fs:g} Hz" if fs else f"the rate given with {option('fs')}"
    problems = _problems(roles)
    warnings = [
        f"The {problem}, so it was not used. Rows are taken as evenly spaced, at {rate}."
        for problem in problems
    ]
    explanations = [f"{stated.by} gives the rate, {rate}."] if stated else []
    if roles.counter is not None:
        explanations.append(f"The column {roles.counter.name!r} counts samples, and shows gaps.")
        warnings += warn_of_short_counter(roles.counter)
    problem = problems[0] if problems else ""
    return Source(channels, None, warnings, explanations=explanations, clock_problem=problem)
