"""Putting heartbeats from another recorder on the PPG's clock, by the pattern of their intervals.

Two recorders start at different times, and their clocks run at slightly different speeds. A heart's
intervals never repeat, so only at the true offset and drift do minutes of pulses all fall on
heartbeats. That is sought in a few minutes of clear pulses, and then followed outward. A chest
strap that loses some intervals jumps ahead, so what is left over is searched again.

The time from the heart to the sensor cannot be told from an offset. The method is our own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.spans import nearest
from sqi_ml.ecg.lag import LAGS_S, closeness

FEWEST_PULSES = 30
"""Fewer clear pulses than this can fall on any heart's beats by chance."""

TOLERANCE_S = 0.08
"""A pulse this near its due time falls on a heartbeat. Exercise moves it by about as much."""

USUAL_LAG_S = 0.2
"""From an R peak to its pulse's upstroke. Heartbeats that are moved are put this far before it."""

_BIN_S, _BLUR_S = 0.01, 0.015
_HOLE_S = 1.5  # a pulse this far from any heartbeat lies in a hole, or beyond an end
_SEARCHES = ((300.0, 0.001), (60.0, 0.02))  # the span of the pulses, and the most drift
_STEP_S = 0.04  # over that span, between one drift that is tried and the next
_TRIES = 4  # spans, in each search
_APART_S = 0.2  # a rival lies at least this far from the best offset
_LEAST_LEAD = 4.0  # of the best offset over its rival, in standard errors
_LEAST_SHARE = 0.65  # of the pulses fall on heartbeats
_CLOSER = 0.75  # the best line's mean miss over its rival's
_SURE_SHARE = 0.8  # of the pulses; with it, a reference is taken to be on the PPG's clock
_LONG_FITS = ((60, 0.9), (120, 0.6))  # so many pulses, and such a share of all that could fit
_SURE_LIKENESS = 7.0  # of the two patterns of intervals, in standard errors
_MOST_SLIP = 20  # beats; after a longer one, the pulses no longer fall on heartbeats
_SURE_SLIP = 6.0  # in standard errors
_LEAST_SLIP_S = 0.005  # by which a slip lessens the intervals' mean error
_MOST_DRIFT = 0.025
_MOST_STRETCHES = 100


@dataclass(frozen=True)
class Stretch:
    """A part of the PPG in which one straight line relates the clocks.

    Attributes:
        offset_s: When the pulse of a heartbeat at the other clock's 0 would come.
        drift: By what share the PPG's clock runs faster.
        from_s: Where the stretch starts, on the PPG's clock.
        to_s: Where it ends.
    """

    offset_s: float
    drift: float = 0.0
    from_s: float = -np.inf
    to_s: float = np.inf

    def pulse_s(self, heartbeat_s: Floats) -> Floats:
        """When the pulse of each heartbeat is due."""
        return self.offset_s + (1 + self.drift) * heartbeat_s

    def misses_s(self, pulse_s: Floats, heartbeat_s: Floats) -> Floats:
        """How late each pulse is for the nearest time at which one is due."""
        due_s = self.pulse_s(heartbeat_s)
        return np.asarray(pulse_s - due_s[nearest(due_s, pulse_s)])

    def hits(self, pulse_s: Floats, heartbeat_s: Floats) -> Bools:
        """Whether each pulse falls on a heartbeat."""
        return np.abs(self.misses_s(pulse_s, heartbeat_s)) <= TOLERANCE_S

    def holds(self, time_s: Floats) -> Bools:
        """Whether each time on the PPG's clock is in the stretch."""
        return (time_s >= self.from_s) & (time_s <= self.to_s)


def needs_no_move(pulse_s: Floats, heartbeat_s: Floats) -> bool:
    """Whether the heartbeats are on the PPG's clock already, to within a device's delay.

    In a steady rhythm, the pulses also fall on heartbeats that are many beats off. So the answer is
    yes only if no other offset fits clearly better.
    """
    given = on_one_clock(pulse_s, heartbeat_s)
    if _share_of_hits(given, pulse_s, heartbeat_s) < _SURE_SHARE:
        return False
    first, stop = _best_run(0.5 - given.hits(_in_overlap(given, pulse_s, heartbeat_s), heartbeat_s))
    if stop - first >= FEWEST_PULSES or _slip_s(given, pulse_s, heartbeat_s):
        return False
    if _likeness(given, pulse_s, heartbeat_s, 2) >= _SURE_LIKENESS:
        return True
    found = next(_sure_fits(pulse_s, heartbeat_s, _SEARCHES[:1]), None)
    if found is None:
        return True
    lag_s = float(np.median(found.pulse_s(heartbeat_s) - heartbeat_s))
    return LAGS_S[0] <= lag_s <= LAGS_S[1] or not _leads(found, given, pulse_s, heartbeat_s)


def keep_one_lag(stretches: Sequence[Stretch], heartbeat_s: Floats) -> bool:
    """Whether all that ``align`` found is one steady lag, such as a device's delay."""
    lags_s = np.concatenate(
        [
            (due_s - heartbeat_s)[one.holds(due_s)]
            for one in stretches
            for due_s in [one.pulse_s(heartbeat_s)]
        ]
    )
    is_steady = np.ptp(lags_s) <= 2 * TOLERANCE_S
    return bool(is_steady and LAGS_S[0] <= np.median(lags_s) <= LAGS_S[1])


def on_one_clock(pulse_s: Floats, heartbeat_s: Floats) -> Stretch:
    """The best fit that has no drift, and no more offset than a device's delay."""
    lags_s, pairs = closeness(pulse_s, heartbeat_s, *LAGS_S)
    return Stretch(float(lags_s[pairs.argmax()]))


def fits_loosely(line: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> bool:
    """Whether far more pulses fall on heartbeats than chance would put there."""
    return _share_of_hits(line, pulse_s, heartbeat_s) >= _LEAST_SHARE


def _share_of_hits(line: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> float:
    """Of the pulses for which both recorders ran, the share that fall on a heartbeat."""
    hits = line.hits(_in_overlap(line, pulse_s, heartbeat_s), heartbeat_s)
    return float(hits.mean()) if len(hits) >= min(FEWEST_PULSES, len(pulse_s)) else 0.0


def align(pulse_s: Floats, heartbeat_s: Floats) -> list[Stretch]:
    """The stretches in which the pulses surely follow the heartbeats, in time order.

    Args:
        pulse_s: The sorted times of the pulses that can be trusted.
        heartbeat_s: The sorted times of the heartbeats, on any clock.
    """
    stretches: list[Stretch] = []
    unexplained = [(-np.inf, np.inf)]
    while unexplained and len(stretches) < _MOST_STRETCHES:
        from_s, to_s = unexplained.pop()
        own_s = pulse_s[(pulse_s > from_s) & (pulse_s < to_s)]
        free_s = heartbeat_s[_is_between(stretches, heartbeat_s, from_s, to_s)]
        if min(len(own_s), len(free_s)) < FEWEST_PULSES:
            continue
        if found := next(_sure_fits(own_s, free_s, _SEARCHES), None):
            stretches.append(found)
            unexplained += [(from_s, found.from_s), (found.to_s, to_s)]
    return _with_longer_ends(sorted(stretches, key=lambda one: one.from_s), pulse_s)


def _is_between(stretches: list[Stretch], heartbeat_s: Floats, from_s: float, to_s: float) -> Bools:
    """The heartbeats that come after the stretches before this span, and before those after it."""
    is_free = np.ones(len(heartbeat_s), dtype=bool)
    for one in stretches:
        due_s = one.pulse_s(heartbeat_s)
        is_free &= due_s > one.to_s if one.to_s <= from_s else due_s < one.from_s
    return is_free


def _in_overlap(line: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> Floats:
    """The pulses with heartbeats near them, which leaves out the holes of the other recording."""
    return pulse_s[np.abs(line.misses_s(pulse_s, heartbeat_s)) <= _HOLE_S]


def _sure_fits(
    pulse_s: Floats, heartbeat_s: Floats, searches: Sequence[tuple[float, float]]
) -> Iterator[Stretch]:
    """The lines that pass every test against chance, sought with each of ``searches`` in turn."""
    for span_s, most_drift in searches:
        for anchor_s in _clearest_spans(pulse_s, span_s):
            best, rival = _best_two(anchor_s, heartbeat_s, most_drift)
            found = _followed(best, anchor_s, pulse_s, heartbeat_s)
            found = _without_slips(found, pulse_s, heartbeat_s)
            own_s = pulse_s[found.holds(pulse_s)]
            if len(own_s) < FEWEST_PULSES or abs(found.drift) > _MOST_DRIFT:
                continue
            # Two hearts can speed up alike for a minute. They do not for as long as both were
            # recorded, nor do they vary alike from beat to beat.
            overlap = len(_in_overlap(found, pulse_s, heartbeat_s))
            is_long = any(len(own_s) >= max(count, share * overlap) for count, share in _LONG_FITS)
            orders = (1, 2) if is_long else (2,)
            if max(_likeness(found, own_s, heartbeat_s, n) for n in orders) >= _SURE_LIKENESS:
                rival = _followed(rival, anchor_s, own_s, heartbeat_s)
                if _leads(found, rival, own_s, heartbeat_s):
                    yield found


def _without_slips(line: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> Stretch:
    """The line on the longer side of any slip, fitted again."""
    own_s = pulse_s[line.holds(pulse_s)]
    while slip_s := _slip_s(line, own_s, heartbeat_s):
        own_s = max(own_s[own_s < slip_s[0]], own_s[own_s > slip_s[1]], key=len)
        if len(own_s) < FEWEST_PULSES:
            return replace(line, from_s=slip_s[0], to_s=slip_s[0])
        line = _followed(line, own_s, own_s, heartbeat_s)
        own_s = own_s[line.holds(own_s)]
    return line


def _slip_s(line: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> tuple[float, float] | None:
    """A span whose intervals are clearly those of heartbeats a few beats earlier or later.

    After a strap has lost an interval, a steady heart's pulses still fall on heartbeats, but each
    on the wrong one. Only the pattern of intervals shows that.
    """
    partner = nearest(line.pulse_s(heartbeat_s), pulse_s)
    pairs = np.flatnonzero(np.diff(partner) == 1)
    interval_s, rr_s = np.diff(pulse_s)[pairs], np.diff(line.pulse_s(heartbeat_s))

    def errors_s(shift: int) -> Floats:
        theirs_s = rr_s.take(partner[pairs] + shift, mode="clip")
        return np.asarray(np.minimum(np.abs(interval_s - theirs_s), TOLERANCE_S))

    if len(pairs) < FEWEST_PULSES:
        return None
    own_s, surest, span_s = errors_s(0), _SURE_SLIP, None
    for shift in range(-_MOST_SLIP, _MOST_SLIP + 1):
        other_s = errors_s(shift)
        first, stop = _best_run(_CLOSER * own_s - other_s)
        lead_s = (own_s - other_s)[first:stop]
        if len(lead_s) >= FEWEST_PULSES and lead_s.mean() > _LEAST_SLIP_S:
            sureness = lead_s.mean() * np.sqrt(len(lead_s)) / max(lead_s.std(), _LEAST_SLIP_S)
            if sureness > surest:
                surest, span_s = sureness, (pulse_s[pairs[first]], pulse_s[pairs[stop - 1] + 1])
    return span_s


def _likeness(line: Stretch, pulse_s: Floats, heartbeat_s: Floats, order: int) -> float:
    """The rank correlation of the intervals (order 1) or their changes (2), in standard errors."""
    partner = nearest(line.pulse_s(heartbeat_s), pulse_s)
    is_unbroken = partner[order:] - partner[:-order] == order
    changes_s = np.diff([pulse_s, heartbeat_s[partner]], order)[:, is_unbroken]
    if changes_s.shape[1] < FEWEST_PULSES / 2 or not np.ptp(changes_s, axis=1).all():
        return 0.0
    r = np.corrcoef([pd.Series(row).rank() for row in changes_s])[0, 1]
    return float(np.arctanh(np.clip(r, 0, 0.999)) * np.sqrt(changes_s.shape[1]))


def _clearest_spans(pulse_s: Floats, span_s: float) -> Iterator[Floats]:
    """The pulses of a few spans, spread over the recording in case the other covers only a part."""
    parts = int(np.clip(np.ptp(pulse_s) // span_s, 1, _TRIES))
    counts = np.searchsorted(pulse_s, pulse_s + span_s) - np.arange(len(pulse_s))
    firsts = [
        part[counts[part].argmax()] for part in np.array_split(np.arange(len(pulse_s)), parts)
    ]
    for first in sorted(firsts, key=lambda first: -counts[first]):
        if counts[first] >= FEWEST_PULSES:
            yield pulse_s[first : first + counts[first]]


def _best_two(anchor_s: Floats, heartbeat_s: Floats, most_drift: float) -> tuple[Stretch, Stretch]:
    """The line on which most of these pulses meet a heartbeat, and the best of the other lines."""
    from scipy import fft, ndimage  # they are slow to import, and most recordings never come here

    middle_s, span_s = (anchor_s[0] + anchor_s[-1]) / 2, float(np.ptp(anchor_s))
    start_s = heartbeat_s[0] - span_s
    size = fft.next_fast_len(round((heartbeat_s[-1] + span_s - start_s) / _BIN_S), real=True)

    def train(time_s: Floats) -> Floats:
        bins = np.rint(time_s / _BIN_S).astype(np.intp) % size
        return np.bincount(bins, minlength=size).astype(np.float32)

    blurred = ndimage.gaussian_filter1d(train(heartbeat_s - start_s), _BLUR_S / _BIN_S)
    spectrum, steps = fft.rfft(blurred), np.ceil(most_drift * span_s / _STEP_S)
    score, drift_of = np.full(size, -np.inf, np.float32), np.zeros(size, np.float32)
    for drift in np.linspace(-most_drift, most_drift, 2 * int(steps) + 1):
        pulses = fft.rfft(train((anchor_s - middle_s) / (1 + drift)))
        met = fft.irfft(spectrum * pulses.conj(), size)
        drift_of[met > score] = drift
        np.maximum(score, met, out=score)

    def line(at: int) -> Stretch:
        drift = float(drift_of[at])
        return Stretch(float(middle_s - (1 + drift) * (start_s + at * _BIN_S)), drift)

    best, apart = int(score.argmax()), round(_APART_S / _BIN_S)
    score[max(best - apart, 0) : best + apart] = -np.inf
    return line(best), line(int(score.argmax()))


def _followed(line: Stretch, anchor_s: Floats, pulse_s: Floats, heartbeat_s: Floats) -> Stretch:
    """The line, fitted again as it reaches out from the anchor, with the stretch that it fits."""
    middle_s, reach_s = (anchor_s[0] + anchor_s[-1]) / 2, float(np.ptp(anchor_s)) / 2
    while True:
        near_s = pulse_s[np.abs(pulse_s - middle_s) <= reach_s + _BIN_S]
        for _ in range(3):
            hits = line.hits(near_s, heartbeat_s)
            first, stop = _best_run(hits - _LEAST_SHARE)
            hit_s = near_s[first:stop][hits[first:stop]]
            if len(hit_s) < 3:
                return replace(line, from_s=middle_s, to_s=middle_s)
            own_clock_s = (hit_s - line.misses_s(hit_s, heartbeat_s) - line.offset_s) / (
                1 + line.drift
            )
            drift, offset_s = np.polyfit(own_clock_s, hit_s - own_clock_s, 1)
            line = Stretch(float(offset_s), float(drift), float(hit_s[0]), float(hit_s[-1]))
        if len(near_s) == len(pulse_s):
            return line
        reach_s *= 2


def _best_run(evidence: Floats) -> tuple[int, int]:
    """The start and stop of the successive values with the largest sum."""
    total = np.r_[0, np.cumsum(evidence)]
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    return int(total[: stop + 1].argmin()), stop


def _leads(best: Stretch, rival: Stretch, pulse_s: Floats, heartbeat_s: Floats) -> bool:
    """Whether the pulses keep clearly closer to one line. In a paced rhythm, many fit alike."""
    pulse_s = _in_overlap(rival, _in_overlap(best, pulse_s, heartbeat_s), heartbeat_s)
    if len(pulse_s) < FEWEST_PULSES / 2:
        return False
    own_s, other_s = (
        np.minimum(np.abs(line.misses_s(pulse_s, heartbeat_s)), TOLERANCE_S)
        for line in (best, rival)
    )
    lead_s = other_s - own_s
    is_significant = lead_s.mean() * np.sqrt(len(lead_s)) > _LEAST_LEAD * lead_s.std()
    return bool(is_significant and own_s.mean() < _CLOSER * other_s.mean())


def _with_longer_ends(stretches: list[Stretch], pulse_s: Floats) -> list[Stretch]:
    """The first and last stretch go on as far again, unless many pulses there speak against it."""
    if not stretches:
        return []
    first_s, last_s = (one.to_s - one.from_s for one in (stretches[0], stretches[-1]))
    if np.sum(pulse_s < stretches[0].from_s) < FEWEST_PULSES:
        stretches[0] = replace(stretches[0], from_s=stretches[0].from_s - first_s)
    if np.sum(pulse_s > stretches[-1].to_s) < FEWEST_PULSES:
        stretches[-1] = replace(stretches[-1], to_s=stretches[-1].to_s + last_s)
    return stretches
