"""A small solver for bounded, non-linear least squares, which ``step_fit`` polishes its fits with.

It runs Levenberg-Marquardt on many problems at once, each from several starting points. A parameter
that presses against a bound is held there for that step. SciPy has such a solver, but on fits this
small its overhead per call would take most of the time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqi_ml._arrays import Floats, Ints

_MOST_STEPS = 100
_TOLERANCE = 1e-6
_MOST_DAMPING = 1e6


class Quadratic(NamedTuple):
    """What a Gauss-Newton step needs. Each array starts with the axes of problems and of starts.

    Attributes:
        squares: The sum of the squared residuals r.
        gradient: J'r, where J holds the residuals' derivatives by the parameters.
        curvature: J'J.
    """

    squares: Floats
    gradient: Floats
    curvature: Floats


def fit_bounded(
    quadratic_at: Callable[[Ints, Floats], Quadratic], starts: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Solve each problem from each of its starts. No problem's result depends on the others.

    Args:
        quadratic_at: Takes the numbers of the problems that are still open, and their parameters.
        starts: The parameters to start from, as problems x starts x parameters.
        upper: The most that each parameter may be. The least is 0.

    Returns:
        For each problem and start, the fitted parameters and the sum of squared residuals.
    """
    fitted, unsolved = starts.copy(), np.arange(len(starts))
    best = quadratic_at(unsolved, fitted)
    damping, settled = np.full(best.squares.shape, 1e-3), np.zeros(best.squares.shape, dtype=bool)
    for _ in range(_MOST_STEPS):
        now, damped = Quadratic(*(part[unsolved] for part in best)), damping[unsolved]
        trial = _stepped(fitted[unsolved], now, damped, upper)
        tried = quadratic_at(unsolved, trial)
        better = tried.squares < now.squares
        problem, start = np.nonzero(better)
        for kept, fresh in zip((fitted, *best), (trial, *tried), strict=True):
            kept[unsolved[problem], start] = fresh[better]
        is_level = np.abs(now.squares - tried.squares) <= _TOLERANCE * now.squares
        settled[unsolved] |= is_level | (damped > _MOST_DAMPING)
        damping[unsolved] = np.maximum(damped * np.where(better, 0.3, 8), 1e-9)
        unsolved = np.flatnonzero(~settled.all(axis=1))
        if len(unsolved) == 0:
            break
    return fitted, best.squares


def _stepped(p: Floats, at_p: Quadratic, damping: Floats, upper: Floats) -> Floats:
    free = ~np.where(at_p.gradient > 0, p <= 0, p >= upper)
    system = at_p.curvature * free[..., None, :] * free[..., None]
    system += damping[..., None, None] * (at_p.curvature + 1e-9) * np.eye(len(upper))
    step = np.linalg.solve(system, (at_p.gradient * free)[..., None])[..., 0]
    return np.asarray((p - step).clip(0, upper))
