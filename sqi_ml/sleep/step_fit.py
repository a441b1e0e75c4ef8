"""Fitting three steps to the frequency or amplitude around an arousal, for ``response`` to read.

The curve is equation 2 of Luukinen et al. 2024: a level, and three logistic steps of alternating
sign. The paper starts a local search from 27 guesses. But once the steps' times are fixed, their
heights follow by linear least squares. So every triple of times on a grid is solved outright, and
the best few are polished by ``least_squares``.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp.odds import expit
from sqi_ml.sleep.least_squares import Quadratic, fit_bounded

RATE_PER_S = 5.0  # the steepness of every logistic step
APART_S = 1.0
"""The least time between two steps, and from a step to an end of the window."""

_GRID_PER_APART = 3  # grid points in each APART_S
_STARTS, _FINALISTS = 6, 2
_COARSE = 8  # the starts are compared on every so many samples
_UPPER = np.array([1, 1, np.inf, np.inf, 1, 1, 1])
_ALTERNATING = np.array([1.0, -1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Steps:
    """A level, and the signed height and the time of each step from it."""

    level: float
    heights: Floats
    times_s: Floats

    def __call__(self, time_s: Floats) -> Floats:
        """The curve at these times."""
        steps = expit(RATE_PER_S * (time_s - self.times_s[:, None]))
        return np.asarray(self.level + self.heights @ steps)


def fit_steps(time_s: Floats, values: Floats) -> Steps:
    """The least-squares fit to positive values, within the bounds of the paper's Table 2."""
    return fit_each([(time_s, values)])[0]


def fit_each(series: Sequence[tuple[Floats, Floats]]) -> list[Steps]:
    """What ``fit_steps`` gives for each pair of times and values, in a fraction of the time."""
    if not series:
        return []
    scales = [float(values.max()) for _, values in series]
    scaled = [(t - t[0], y / scale) for (t, y), scale in zip(series, scales, strict=True)]
    length_s = np.array([time_s[-1] for time_s, _ in scaled])[:, None, None]
    signs, p = _best_on_grids(scaled)
    p[..., 4:] = _shares_of_room(p[..., 4:], length_s)
    p = p.clip(0, _UPPER)
    for samples in (slice(_COARSE // 2, None, _COARSE), slice(None)):
        thinned = [(_decay(time_s[samples]), y[samples]) for time_s, y in scaled]
        p, squares = fit_bounded(_Problems(thinned, signs, length_s).quadratic_at, p, _UPPER)
        best = np.argsort(squares, axis=1)[:, :_FINALISTS, None]
        p, signs = np.take_along_axis(p, best, 1), np.take_along_axis(signs, best, 1)
    heights, at_s = (signs * p[..., 1:4])[:, 0], _times_s(p, length_s)[:, 0]
    return [
        Steps(scale * float(p[n, 0, 0]), scale * heights[n], time_s[0] + at_s[n])
        for n, ((time_s, _), scale) in enumerate(zip(series, scales, strict=True))
    ]


@dataclass(frozen=True, eq=False)
class _Problems:
    """The series to fit, with each curve as a function of seven parameters from 0 to ``_UPPER``.

    They are the level, the three sizes, and each time as a share of the room that is left for it.
    Simple bounds then keep the steps in order and apart. Times count from a series' first sample.

    Attributes:
        series: For each, the ``_decay`` of its times, and its values.
        signs: Those of the steps, as series x starts x 3.
        length_s: The length of each series' window, as series x 1 x 1.
    """

    series: list[tuple[Floats, Floats]]
    signs: Floats
    length_s: Floats

    def quadratic_at(self, chosen: Ints, p: Floats) -> Quadratic:
        """Each derivative of a curve is a sum of the rows of ``_products``, by the chain rule."""
        signs, length_s = self.signs[chosen], self.length_s[chosen]
        levels = np.concatenate([p[..., :1], signs * p[..., 1:4]], axis=-1)
        growth = 1 / _decay(_times_s(p, length_s))
        series = (self.series[int(number)] for number in chosen)
        products = np.array([_products(*one, growth[n], levels[n]) for n, one in enumerate(series)])
        chain = np.zeros((*p.shape, 7))
        chain[..., 0, 0], chain[..., [1, 2, 3], [1, 2, 3]] = 1, signs
        a, b, c = np.moveaxis(1 - p[..., 4:], -1, 0)
        chain[..., 4, 4], chain[..., 4, 5], chain[..., 4, 6] = 1, b, b * c
        chain[..., 5, 5], chain[..., 5, 6], chain[..., 6, 6] = a, a * c, a * b
        chain[..., 4:] *= (-RATE_PER_S * _room_s(length_s) * levels[..., 1:])[..., None, :]
        return Quadratic(
            squares=products[..., 7, 7],
            gradient=(chain @ products[..., :7, 7:])[..., 0],
            curvature=chain @ products[..., :7, :7] @ chain.swapaxes(-1, -2),
        )


def _products(decay: Floats, y: Floats, growth: Floats, levels: Floats) -> Floats:
    """The dot products of eight rows: ones, the three steps, their slopes, and the residuals.

    Args:
        decay: The ``_decay`` of the series' times.
        y: Its values.
        growth: For each start, the inverse ``_decay`` of its steps' times.
        levels: For each start, its level and its steps' signed heights.
    """
    rows = np.empty((8, len(levels), len(y)))
    rows[0] = 1
    steps, slopes = _logistic(decay, growth.T, out=rows[1:4]), rows[4:7]
    np.subtract(1, steps, out=slopes)
    slopes *= steps
    by_start = rows.swapaxes(0, 1)
    np.subtract((levels[:, None] @ by_start[:, :4])[:, 0], y, out=rows[7])
    return np.asarray(by_start @ by_start.swapaxes(1, 2))


def _decay(time_s: Floats) -> Floats:
    """Its inverse overflows beyond about 140 s. An arousal's window is a quarter of that."""
    return np.asarray(np.exp(-RATE_PER_S * time_s))


def _logistic(decay: Floats, growth: Floats, out: Floats | None = None) -> Floats:
    """Steps, from ``_decay`` of the samples' times and the inverse of that of their own.

    Split like this, a step takes no exponential for each sample, which would be most of its cost.
    """
    steps = np.multiply(growth[..., None], decay, out=out)
    steps += 1
    return np.asarray(np.divide(1, steps, out=steps))


def _room_s(length_s: Floats) -> Floats:
    return length_s - 4 * APART_S


def _latest_s(length_s: Floats) -> Floats:
    return np.asarray(length_s - APART_S * np.array([3, 2, 1]))


def _times_s(p: Floats, length_s: Floats) -> Floats:
    return _latest_s(length_s) - _room_s(length_s) * np.cumprod(1 - p[..., 4:], axis=-1)


def _shares_of_room(times_s: Floats, length_s: Floats) -> Floats:
    """The inverse of ``_times_s``."""
    left = np.maximum((_latest_s(length_s) - times_s) / _room_s(length_s), 1e-6)
    return np.asarray(1 - left / np.insert(left[..., :2], 0, 1, axis=-1))


def _best_on_grids(series: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """``_Grid.best_fits`` of each series. Those that have the same times share a grid."""
    alike = defaultdict(list)
    for number, (time_s, _) in enumerate(series):
        alike[time_s.tobytes()].append(number)
    signs, fits = np.empty((len(series), _STARTS, 3)), np.empty((len(series), _STARTS, 7))
    for numbers in alike.values():
        grid = _Grid(series[numbers[0]][0])
        for number in numbers:
            signs[number], fits[number] = grid.best_fits(series[number][1])
    return signs, fits


class _Grid:
    """Every triple (i, j, k) of steps on a grid of times, ready to be fitted to any values.

    The outer steps i and k are solved first, once for each pair. The middle step j then adds only
    what those two cannot express of it.
    """

    def __init__(self, time_s: Floats) -> None:
        count = 1 + int((time_s[-1] - 2 * APART_S) * _GRID_PER_APART / APART_S)
        self._at_s = np.linspace(APART_S, time_s[-1] - APART_S, count)
        self._steps = _logistic(_decay(time_s), 1 / _decay(self._at_s))
        self._means = self._steps.mean(axis=1)
        self._steps -= self._means[:, None]
        gram = self._steps @ self._steps.T
        self._triples = _triples(count)
        i, self._j, k = self._triples.astype(np.intp)
        self._pair = i * count + k
        self._ij, self._jk = gram.take(i * count + self._j), gram.take(self._j * count + k)
        own = gram.diagonal()
        determinant = np.triu(np.outer(own, own) - gram * gram, 1)
        determinant[determinant == 0] = np.inf  # no triple has these pairs
        self._inverse = own / determinant, -gram / determinant, own[:, None] / determinant
        inverse = [part.take(self._pair) for part in self._inverse]
        self._j_as_outer = _solved(inverse, self._ij, self._jk)
        self._j_left = own.take(self._j) - self._ij * self._j_as_outer[0]
        self._j_left -= self._jk * self._j_as_outer[1]

    def best_fits(self, y: Floats) -> tuple[Floats, Floats]:
        """The best few distinct fits: the signs of each, and its level, sizes and times."""
        heights, explained = self._solve(y)
        signs, fits = np.empty((_STARTS, 3)), np.empty((_STARTS, 7))
        is_falling = heights[0] - heights[1] + heights[2] < 0
        for start in range(_STARTS):
            best = int(explained.argmax())
            at, fitted = self._triples[:, best], np.array([own[best] for own in heights])
            signs[start] = -_ALTERNATING if is_falling[best] else _ALTERNATING
            fits[start] = [y.mean() - fitted @ self._means[at], *np.abs(fitted), *self._at_s[at]]
            near = (np.abs(self._triples - at[:, None]) <= _GRID_PER_APART).all(axis=0)
            explained[near & (is_falling == is_falling[best])] = -np.inf
        return signs, fits

    def _solve(self, y: Floats) -> tuple[tuple[Floats, Floats, Floats], Floats]:
        """Each triple's heights, and the sum of squares that they explain.

        Where the signs do not alternate, the middle step is held at zero. That admits a staircase.
        """
        moments = self._steps @ y
        of_i, of_k = moments[:, None], moments
        by_pair = _solved(self._inverse, of_i, of_k)
        explained = (by_pair[0] * of_i + by_pair[1] * of_k).take(self._pair)
        first, last = by_pair[0].take(self._pair), by_pair[1].take(self._pair)
        unexplained = moments.take(self._j) - self._ij * first - self._jk * last
        middle = unexplained / self._j_left
        alternate = (first - middle * self._j_as_outer[0]) * middle <= 0
        alternate &= (last - middle * self._j_as_outer[1]) * middle <= 0
        explained[~alternate & (first * last < 0)] = -np.inf
        middle *= alternate
        explained += middle * unexplained
        first -= middle * self._j_as_outer[0]
        last -= middle * self._j_as_outer[1]
        return (first, middle, last), explained


def _solved(inverse: Sequence[Floats], of_i: Floats, of_k: Floats) -> tuple[Floats, Floats]:
    """The heights of the outer steps, from the three entries of their inverse Gram matrix."""
    ii, ik, kk = inverse
    return ii * of_i + ik * of_k, ik * of_i + kk * of_k


@lru_cache(maxsize=64)
def _triples(count: int) -> Ints:
    """Every three grid points that are far enough apart, as 3 x n."""
    is_before = np.triu(np.ones((count, count), dtype=bool), _GRID_PER_APART)
    return np.array(np.nonzero(is_before[:, :, None] & is_before), dtype=np.int16)
