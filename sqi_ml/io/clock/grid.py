"""Placing stamped rows on an even grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.ndimage import median_filter
from sqi_ml.errors import LimitError
from sqi_ml.io.clock.fit import Fit, fit_clock
from sqi_ml.io.clock.order import in_order
from sqi_ml.io.clock.stamps import UnclearClockError
from sqi_ml.io.limits import Limits
from sqi_ml.io.table import Column
from sqi_ml.recording import MAX_FS_HZ, check_duration

WHOLE_ROWS = 6_000_000
"""Up to so many rows are fitted at once. A longer table is cut into sections."""
SECTION_ROWS = 2**20

_SEAM_ROWS = 1000  # among which a section ends at the longest step, so as not to split a batch
_GAP_STEPS = 2.75  # one lost sample is bridged, two are a gap
_SKIPPING_SHARE, _SKIPPING_GAP_STEPS = 0.02, 3.5  # a logger that keeps skipping may skip two
_LOCAL_STEPS = 9
_SNAP_S = 5e-4
_FREE_SAMPLES = 10_000_000
_MAX_SAMPLES_PER_ROW = 1000


@dataclass(frozen=True, eq=False)
class _Section:
    """Successive rows of a table.

    Attributes:
        rows: Those within ``span`` that are used, in time order; None for all, as they stand.
        places: Their fractional sample numbers, or a range if they lie on successive samples.
    """

    span: slice
    rows: Ints | None
    places: Floats | range


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a table's rows fall among evenly spaced samples. Sample 0 is at ``first_s``."""

    fs: float
    first_s: float
    sections: Sequence[_Section]

    @property
    def keeps_samples(self) -> bool:
        """Whether every row lies on the grid, so that nothing needs interpolating."""
        return not any(
            np.any(one.places % 1) for one in self.sections if not isinstance(one.places, range)
        )

    def resample(self, column: Column) -> Floats:
        """A column's samples. A row on the grid keeps its value, and gaps are NaN."""
        samples = np.empty(round(self.sections[-1].places[-1]) + 1)
        done, before = 0, np.empty((2, 0))
        for section in self.sections:
            values, places = column[section.span], section.places
            values = values if section.rows is None else values[section.rows]
            stop = len(samples) if section is self.sections[-1] else int(places[-1]) + 1
            if isinstance(places, range) and places.start == done:
                samples[done:stop] = values
            else:
                known = np.append(before[0], places), np.append(before[1], values)
                samples[done:stop] = _interpolated(np.arange(done, stop), *known)
            done, before = stop, np.array([[places[-1]], [values[-1]]])
        return samples


def _interpolated(wanted: Ints, places: Floats, values: Floats) -> Floats:
    steps = np.diff(places)
    usual = np.maximum(median_filter(steps, _LOCAL_STEPS, mode="mirror"), 1)
    lengths = steps / (usual if len(steps) > _LOCAL_STEPS else 1)
    keeps_skipping = np.mean((lengths > 1.5) & (lengths < _GAP_STEPS)) > _SKIPPING_SHARE
    gaps = np.flatnonzero(lengths > (_SKIPPING_GAP_STEPS if keeps_skipping else _GAP_STEPS))
    places = np.insert(places, gaps + 1, places[gaps] + steps[gaps] / 2)
    return np.asarray(np.interp(wanted, places, np.insert(values, gaps + 1, np.nan)))


def make_grid(
    time_s: Floats, is_used: Bools, signals: Sequence[Column], limits: Limits, warnings: list[str]
) -> Grid:
    """The grid for some rows of a table. Nothing of the grid's size is allocated.

    Args:
        time_s: The stamp of every row.
        is_used: Which rows to place.
        signals: Their values tell rows that were written twice.
        limits: How long the grid may be.
        warnings: Gains one if many rows had to be moved.
    """
    first_s = float(time_s.min(where=is_used, initial=np.inf))
    span_s = float(time_s.max(where=is_used, initial=-np.inf)) - first_s
    try:
        check_duration(span_s, limits.duration_s)
        if not span_s * MAX_FS_HZ * 2 > is_used.sum():
            raise UnclearClockError("hardly advances")
        fitted = []
        for span in _spans(time_s, is_used):
            rows = np.flatnonzero(is_used[span])
            values = (signal[span][rows] for signal in signals)
            kept, own_s = in_order(
                span.start + rows, time_s[span][rows] - first_s, values, warnings
            )
            if own_s[-1] == own_s[0]:
                raise UnclearClockError("hardly advances")
            is_as_it_stands = np.array_equal(rows[kept], np.arange(span.stop - span.start))
            fitted.append((span, None if is_as_it_stands else rows[kept], fit_clock(own_s)))
        fs = _plain_rate([fit for *_, fit in fitted])
        grid = Grid(fs, first_s, _sections(fitted, fs))
        _check_size(grid.sections[-1].places[-1] + 1, int(is_used.sum()), fs, limits)
    except LimitError as error:
        raise LimitError(f"{error}{_longest_leap(time_s, is_used, span_s)}") from None
    return grid


def _spans(time_s: Floats, is_used: Bools) -> list[slice]:
    """Sections in time order. Where rows are out of order across a seam, it is given up."""
    if len(time_s) <= WHOLE_ROWS:
        return [slice(0, len(time_s))]
    seams = [
        at + 1 + int(np.nan_to_num(np.abs(np.diff(time_s[at : at + _SEAM_ROWS]))).argmax())
        for at in range(SECTION_ROWS, len(time_s) - SECTION_ROWS // 2, SECTION_ROWS)
    ]
    spans = [slice(*ends) for ends in pairwise([0, *seams, len(time_s)])]
    lows = np.array([time_s[s].min(where=is_used[s], initial=np.inf) for s in spans])
    highs = np.array([time_s[s].max(where=is_used[s], initial=-np.inf) for s in spans])
    counts = np.array([is_used[span].sum() for span in spans])
    if np.isfinite(lows[[0, -1]]).all() and lows[0] > lows[-1]:  # the newest rows come first
        spans, lows, highs, counts = spans[::-1], lows[::-1], highs[::-1], counts[::-1]
    holds = np.maximum.accumulate(highs)[:-1] <= np.minimum.accumulate(lows[::-1])[::-1][1:]
    holds &= (counts[:-1] > _SEAM_ROWS) & (counts[1:] > _SEAM_ROWS)
    groups = [spans[a:b] for a, b in pairwise([0, *(np.flatnonzero(holds) + 1), len(spans)])]
    return [slice(min(s.start for s in own), max(s.stop for s in own)) for own in groups]


def _plain_rate(fits: Sequence[Fit]) -> float:
    """The rate with the fewest digits that drifts from the fitted one by less than the jitter."""
    step_s = float(np.average([f.step_s for f in fits], weights=[len(f.time_s) for f in fits]))
    span_s = float(fits[-1].time_s.max() - fits[0].time_s.min())
    fs, slack = 1 / step_s, max(*(fit.jitter_s for fit in fits), 1e-7) / max(span_s, step_s)
    rounded = (round(fs, digits) for digits in range(7))
    return next((rate for rate in rounded if rate and abs(rate / fs - 1) <= slack), fs)


def _sections(fitted: list[tuple[slice, Ints | None, Fit]], fs: float) -> list[_Section]:
    """Turn fitted times into places. The list is emptied as it goes, to free its memory."""
    sections, zero_s, last = [], fitted[0][2].time_s[0], 0.0
    while fitted:
        span, rows, fit = fitted.pop(0)
        places = np.maximum.accumulate(fit.time_s - zero_s) * fs
        if fit.even:
            nearest = np.round(places)
            close = np.abs(places - nearest) <= min(max(_SNAP_S, 2 * fit.jitter_s) * fs, 0.5)
            places = np.maximum.accumulate(np.where(close, nearest, places))
        places = np.maximum(places, last)
        last, whole = places[-1], range(int(places[0]), int(places[0]) + len(places))
        is_on_grid = np.array_equal(places, np.arange(whole.start, whole.stop))
        sections.append(_Section(span, rows, whole if is_on_grid else places))
    return sections


def _check_size(samples: float, n_rows: int, fs: float, limits: Limits) -> None:
    limits.check_channel(samples, fs)
    if samples > max(_FREE_SAMPLES, _MAX_SAMPLES_PER_ROW * n_rows):
        raise LimitError(
            f"Its {n_rows:,} rows at {fs:.4g} Hz are spread over {samples / fs / 3600:,.1f} hours, "
            "nearly all of it empty. Correct the timestamp that jumps, or split the file there."
        )


def _longest_leap(time_s: Floats, is_used: Bools, span_s: float) -> str:
    """A sentence that names the row, if one leap makes up much of a recording's span."""
    leaps_s = np.abs(np.diff(time_s[is_used]))
    if not leaps_s.max() > span_s / 4:
        return ""
    return f" The time leaps at data row {np.flatnonzero(is_used)[leaps_s.argmax() + 1] + 1}."
