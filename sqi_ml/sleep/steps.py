"""Equation 2 of Luukinen et al. 2024: three logistic steps of alternating sign.

The paper starts a local search from 27 guesses. But once the steps' times are fixed, their heights
are linear. So every triple of times on a grid is solved outright, and the best few are polished.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from sqi_ml._arrays import Floats, Ints

RATE_PER_S = 5.0
APART_S = 1.0
"""The least time between two steps, and from a step to an end of the window."""

_GRID_PER_APART = 3
_STARTS = 4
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
    fits = [_polish(time_s, y, sign, start) for sign, start in _best_on_grid(time_s, y)]
    best = min(fits, key=lambda steps: float(np.sum((steps(time_s) - y) ** 2)))
    return Steps(scale * best.level, scale * best.heights, best.times_s)


def _logistic(time_s: Floats, at_s: Floats) -> Floats:
    return np.asarray(expit(RATE_PER_S * (time_s - at_s[:, None])))


@lru_cache(maxsize=64)
def _triples(count: int) -> Ints:
    """Every three grid points that are far enough apart, as 3 x n."""
    slack = _GRID_PER_APART - 1
    close = np.fromiter(combinations(range(count - 2 * slack), 3), np.dtype((np.int16, 3)))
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
        at, own = triples[:, best], heights[:, best]
        starts.append((signs[best], Steps(y.mean() - own @ means[at], own, grid_s[at])))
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
    own = moments[triples]
    outer = ii * kk - ik * ik

    def on_outer(first: Floats, last: Floats) -> Floats:
        return np.array([kk * first - ik * last, ii * last - ik * first]) / outer

    alone, shared = on_outer(own[0], own[2]), on_outer(ij, jk)
    middle = (own[1] - ij * alone[0] - jk * alone[1]) / (jj - ij * shared[0] - jk * shared[1])
    first, last = alone - middle * shared
    alternate = (first * middle <= 0) & (last * middle <= 0)
    heights = np.where(alternate, [first, middle, last], [alone[0], 0 * middle, alone[1]])
    allowed = alternate | (alone[0] * alone[1] >= 0)
    return heights, np.where(allowed, (heights * own).sum(axis=0), -np.inf)


def _polish(time_s: Floats, y: Floats, sign: float, start: Steps) -> Steps:
    """A local search, over the level, three sizes, and each time as a share of the room left."""
    signs, offsets_s = sign * _ALTERNATING, time_s[0] + APART_S * np.arange(1, 4)
    room_s = time_s[-1] - APART_S - offsets_s[-1]

    def steps(p: Floats) -> Steps:
        return Steps(float(p[0]), signs * p[1:4], offsets_s + room_s * (1 - np.cumprod(1 - p[4:])))

    def jacobian(p: Floats) -> Floats:
        now, (a, b, c) = steps(p), 1 - p[4:]
        basis = _logistic(time_s, now.times_s)
        by_time = -RATE_PER_S * now.heights[:, None] * basis * (1 - basis)
        time_by_share = room_s * np.array([[1, b, b * c], [0, a, a * c], [0, 0, a * b]])
        return np.vstack([np.ones_like(y), signs[:, None] * basis, time_by_share @ by_time]).T

    left = np.maximum(np.r_[1, 1 - (start.times_s - offsets_s) / room_s], 1e-6)
    upper = np.array([1, 1, np.inf, np.inf, 1, 1, 1])
    guess = np.r_[start.level, np.abs(start.heights), 1 - left[1:] / left[:-1]].clip(0, upper)
    return steps(least_squares(lambda p: steps(p)(time_s) - y, guess, jacobian, (0, upper)).x)
