"""Bounded least squares from several starts at once. On small fits, SciPy's overhead dominates."""

from collections.abc import Callable

import numpy as np

from sqi_ml._arrays import Floats

_MOST_STEPS = 100
_TOLERANCE = 1e-6
_STUCK = 1e6


def descend(
    model: Callable[[Floats], tuple[Floats, Floats]], y: Floats, starts: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt between 0 and ``upper``: each start's parameters and sum of squares.

    ``model`` takes k x p parameters, and gives k x n curves and their k x p x n derivatives.
    """
    p, eye = starts.copy(), np.eye(len(upper))
    squares, gradient, curvature = _quadratic(*model(p), y)
    damping, settled = np.full(len(p), 1e-3), np.zeros(len(p), dtype=bool)
    for _ in range(_MOST_STEPS):
        free = ~np.where(gradient > 0, p <= 0, p >= upper)
        system = curvature * free[:, None] * free[..., None]
        system += damping[:, None, None] * (curvature + 1e-9) * eye
        trial = (p - np.linalg.solve(system, (gradient * free)[..., None])[..., 0]).clip(0, upper)
        tried = _quadratic(*model(trial), y)
        better = tried[0] < squares
        settled |= (np.abs(squares - tried[0]) <= _TOLERANCE * squares) | (damping > _STUCK)
        for kept, fresh in zip((p, squares, gradient, curvature), (trial, *tried), strict=True):
            kept[better] = fresh[better]
        damping = np.maximum(damping * np.where(better, 0.3, 8), 1e-9)
        if settled.all():
            break
    return p, squares


def _quadratic(curves: Floats, slopes: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    residuals = curves - y
    gradient = (slopes @ residuals[..., None])[..., 0]
    return np.sum(residuals**2, axis=1), gradient, slopes @ slopes.swapaxes(1, 2)
