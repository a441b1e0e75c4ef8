"""Fitting three steps to the frequency or amplitude around an arousal, for ``response`` to read.

The curve is equation 2 of Luukinen et al. 2024: a level, and three logistic steps of alternating
sign. The paper starts a local search from 27 guesses. But once the steps' times are fixed, their
heights follow by linear least squares. So every triple of times on a grid is solved outright, and
the best few are polished by ``least_squares``.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations

import numpy as np

from sqi_ml._arrays import Floats, Ints
from sqi_ml.dsp.odds import expit
from sqi_ml.sleep.least_squares import fit_bounded

RATE_PER_S = 5.0  # the steepness of every logistic step
APART_S = 1.0
"""The least time between two steps, and from a step to an end of the window."""

_GRID_PER_APART = 3  # grid points in each APART_S
_STARTS = 6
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
        return np.asarray(self.level + self.heights @ _logistic(time_s, self.times_s))


def fit_steps(time_s: Floats, values: Floats) -> Steps:
    """The least-squares fit to positive values, within the bounds of the paper's Table 2."""
    scale = float(values.max())
    y = values / scale
    shape = _StepModel(time_s[0], time_s[-1])
    signs, starts = zip(*_best_on_grid(time_s, y), strict=True)
    pattern, p = np.outer(signs, _ALTERNATING), np.array([shape.parameters(s) for s in starts])
    for rows in (slice(_COARSE // 2, None, _COARSE), slice(None)):
        p, squares = fit_bounded(partial(shape.curves, time_s[rows], pattern), y[rows], p, _UPPER)
        best = np.argsort(squares)[:2]
        p, pattern = p[best], pattern[best]
    return Steps(scale * float(p[0, 0]), scale * pattern[0] * p[0, 1:4], shape.times_s(p)[0])


@dataclass(frozen=True)
class _StepModel:
    """The curve in one window, as a function of seven parameters from 0 to ``_UPPER``.

    They are the level, the three sizes, and each time as a share of the room that is left for it.
    Simple bounds then keep the steps in order and apart. ``p`` has a row for each start.
    """

    from_s: float
    to_s: float

    @property
    def _room_s(self) -> float:
        return self.to_s - self.from_s - 4 * APART_S

    @property
    def _latest_s(self) -> Floats:
        return np.array([self.to_s - n * APART_S for n in (3, 2, 1)])

    def parameters(self, steps: Steps) -> Floats:
        left = np.maximum(np.r_[1, (self._latest_s - steps.times_s) / self._room_s], 1e-6)
        shares = 1 - left[1:] / left[:-1]
        return np.asarray(np.r_[steps.level, np.abs(steps.heights), shares].clip(0, _UPPER))

    def times_s(self, p: Floats) -> Floats:
        return np.asarray(self._latest_s - self._room_s * np.cumprod(1 - p[:, 4:], axis=1))

    def curves(self, time_s: Floats, signs: Floats, p: Floats) -> tuple[Floats, Floats]:
        """Each row's curve, and its derivative by each parameter."""
        basis = _logistic(time_s, self.times_s(p))
        slopes = np.ones((len(p), 7, len(time_s)))
        slopes[:, 1:4] = signs[..., None] * basis
        steps = p[:, 1:4, None] * slopes[:, 1:4]
        one, two, three = (-RATE_PER_S * self._room_s * steps * (1 - basis)).swapaxes(0, 1)
        a, b, c = 1 - p.T[4:, :, None]
        later = two + c * three
        slopes[:, 4], slopes[:, 5], slopes[:, 6] = one + b * later, a * later, a * b * three
        return p[:, :1] + steps.sum(axis=1), slopes


def _logistic(time_s: Floats, at_s: Floats) -> Floats:
    return np.asarray(expit(RATE_PER_S * (time_s - at_s[..., None])))


@lru_cache(maxsize=64)
def _triples(count: int) -> Ints:
    """Every three grid points that are far enough apart, as 3 x n."""
    slack = _GRID_PER_APART - 1
    close: Ints = np.fromiter(combinations(range(count - 2 * slack), 3), "3i2")
    return np.ascontiguousarray((close + slack * np.arange(3, dtype=np.int16)).T)


def _best_on_grid(time_s: Floats, y: Floats) -> list[tuple[float, Steps]]:
    """The best few fits that differ from each other, each with the sign of its first step."""
    first_s, last_s = time_s[0] + APART_S, time_s[-1] - APART_S
    grid_s = np.linspace(first_s, last_s, 1 + int((last_s - first_s) * _GRID_PER_APART / APART_S))
    basis = _logistic(time_s, grid_s)
    means = basis.mean(axis=1)
    basis -= means[:, None]
    triples = _triples(len(grid_s)).astype(np.intp)
    heights, explained = _solve(basis @ basis.T, basis @ y, triples)
    signs = np.where(_ALTERNATING @ heights < 0, -1.0, 1.0)
    starts = []
    for _ in range(_STARTS):
        best = int(explained.argmax())
        at, fitted = triples[:, best], heights[:, best]
        starts.append((signs[best], Steps(y.mean() - fitted @ means[at], fitted, grid_s[at])))
        near = (np.abs(triples - at[:, None]) <= _GRID_PER_APART).all(axis=0)
        explained[near & (signs == signs[best])] = -np.inf
    return starts


def _solve(gram: Floats, moments: Floats, triples: Ints) -> tuple[Floats, Floats]:
    """Each triple's heights, and the sum of squares that they explain.

    Where the signs do not alternate, the middle step is held at zero. That admits a staircase.
    """
    i, j, k = triples
    ii, jj, kk = gram.diagonal()[triples]
    ij, jk, ik = gram[i, j], gram[j, k], gram[i, k]
    moment = moments[triples]
    outer = ii * kk - ik * ik

    def on_outer(first: Floats, last: Floats) -> Floats:
        return np.array([(kk * first - ik * last) / outer, (ii * last - ik * first) / outer])

    alone, shared = on_outer(moment[0], moment[2]), on_outer(ij, jk)
    middle = (moment[1] - ij * alone[0] - jk * alone[1]) / (jj - ij * shared[0] - jk * shared[1])
    first, last = alone - middle * shared
    alternate = (first * middle <= 0) & (last * middle <= 0)
    heights = np.where(alternate, [first, middle, last], [alone[0], 0 * middle, alone[1]])
    allowed = alternate | (alone[0] * alone[1] >= 0)
    return heights, np.where(allowed, (heights * moment).sum(axis=0), -np.inf)
