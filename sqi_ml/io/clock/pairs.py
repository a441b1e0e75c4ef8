"""Tables in which signals have time columns of their own, as in ``ecg_time, ecg, ppg_time, ppg``.

Their rows are not simultaneous, so each such pair is a table of its own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from sqi_ml.io.clock.columns import Roles
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.clock.stamps import Stamps
from sqi_ml.io.clock.units import words
from sqi_ml.io.table import Column

_SAME_STEP = 1.02
_NEAR_THE_END = 0.98  # of the rows


def split_by_clock(roles: Roles) -> list[Roles]:
    """One table for each clock, if each has signals of its own. Otherwise the table as it is.

    Signals that are named for an unusable time column get a table without a clock, if the signals
    end in different rows. Their rate may then differ, so they must not borrow another's clock.
    """
    timed = [s for s in roles.signals if any(_is_named_for(c.name, s) for c in roles.clocks)]
    for unusable, reason in roles.unclear.items():
        own = [s for s in roles.signals if _is_named_for(unusable, s) and s not in timed]
        if own and timed and not _end_together(own + timed):
            rest = replace(roles, signals=[s for s in roles.signals if s not in own])
            rest.unclear = {name: why for name, why in roles.unclear.items() if name != unusable}
            return [*split_by_clock(rest), Roles(own, unclear={unusable: reason})]
    return _split_among_clocks(roles)


def _split_among_clocks(roles: Roles) -> list[Roles]:
    """Give each signal to a clock by its name or its place, if the clocks show different times."""
    clocks = sorted(roles.clocks, key=lambda clock: roles.order.index(clock.name))
    if len(clocks) < 2:
        return [roles]
    by_name = [[s for s in roles.signals if _is_named_for(clock.name, s)] for clock in clocks]
    is_named = all(by_name) and sum(map(len, by_name)) == len(set().union(*by_name))
    groups = by_name if is_named else _by_place(clocks, roles)
    titles = {tuple(words(clock.name)) for clock in clocks}
    is_same_name = len(titles) == 1 and titles != {("column",)}
    probes = [stamps for clock in clocks if (stamps := roles.probe(clock))]
    if len(probes) == len(clocks):
        are_apart = _differ(probes, by_any=is_named or is_same_name)
    else:  # a clock that gives no rate cannot be compared, so the signals' lengths decide
        are_apart = is_named and bool(probes) and not _end_together(chain(*by_name))
    if not (all(groups) and are_apart):
        return [roles]
    groups[0] += [signal for signal in roles.signals if all(signal not in g for g in groups)]
    pairs = zip(groups, clocks, strict=True)
    return [Roles(signals, [clock], days=roles.days) for signals, clock in pairs]


def borrowed_clock_warnings(roles: Roles, clock_name: str) -> list[str]:
    """A warning for each unusable time column whose own signals are timed by this one instead."""
    warnings, passed_over = [], (clock for clock in roles.clocks if clock.name != clock_name)
    unread = {clock.name: "gives no rate" for clock in passed_over if not roles.probe(clock)}
    for unusable, reason in (unread | roles.unclear).items():
        own = [
            repr(signal.name)
            for signal in roles.signals
            if _is_named_for(unusable, signal) and not _is_named_for(clock_name, signal)
        ]
        if own and clock_name:
            warnings.append(
                f"The time column {unusable!r} {reason}, so {clock_name!r} was used for "
                f"{', '.join(own)}. If the samples of a row were not taken at one time, that is "
                "wrong: correct the column."
            )
    return warnings


def _end_together(signals: Iterable[Column]) -> bool:
    """Whether each has a value in the table's last rows, as signals of one rate would."""
    return all(np.isfinite(s[int(_NEAR_THE_END * len(s)) : len(s)]).any() for s in signals)


def _is_named_for(clock_name: str, signal: Column) -> bool:
    return bool(set(words(signal.name)[:1]) & set(words(clock_name)))


def _by_place(clocks: Sequence[Column], roles: Roles) -> list[list[Column]]:
    """The signals to the right of each clock, or to the left if the table ends with a clock."""
    places = [roles.order.index(clock.name) for clock in clocks]
    own = [roles.order.index(signal.name) for signal in roles.signals]
    owners = np.searchsorted(places, own) - (places[0] < min(own))
    owned = list(zip(roles.signals, owners, strict=True))
    return [[signal for signal, owner in owned if owner == n] for n in range(len(clocks))]


def _differ(probes: Sequence[Stamps], *, by_any: bool) -> bool:
    """Whether the clocks run at different rates, or, with ``by_any``, show any different times."""
    for first, other in pairwise(probes):
        is_same = np.array_equal(first.time_s, other.time_s, equal_nan=True)
        if by_any and not (is_same and first.origin == other.origin):
            return True
        low_s, high_s = sorted(usual_step(stamps.time_s) for stamps in (first, other))
        # A guessed unit beside a known one is more likely a wrong guess than another rate.
        if first.is_guess == other.is_guess and high_s > _SAME_STEP * low_s:
            return True
    return False
