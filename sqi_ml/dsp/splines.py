"""Cubic interpolation between unevenly spaced points.

The curves are those of SciPy's ``CubicSpline`` and of its ``Akima1DInterpolator`` with the method
``makima``, without the slow import of ``scipy.interpolate``. Each is a cubic between two knots, and
they differ only in the slopes that they take at the knots. The knots must span the places that are
asked for.
"""

import numpy as np

from sqi_ml._arrays import Floats

_LEAST_AKIMA_WEIGHT = 1e-9  # as a share of the largest; less than this is rounding error
_UNCOUPLED = 1e-18


def cubic_spline(knots: Floats, values: Floats, at: Floats) -> Floats:
    """The cubic spline through the values, whose curvature is continuous."""
    return _hermite(knots, values, spline_slopes(knots, values), at)


def modified_akima(knots: Floats, values: Floats, at: Floats) -> Floats:
    """The modified Akima curve through the values, which does not overshoot beside level ones."""
    _, chords = _pieces(knots, values)
    if len(chords) == 1:
        return _hermite(knots, values, chords.repeat(2), at)
    for _ in range(2):
        chords = np.r_[2 * chords[0] - chords[1], chords, 2 * chords[-1] - chords[-2]]
    # A knot's slope leans towards the chord on whichever side is straighter and more level.
    unevenness = np.abs(np.diff(chords)) + np.abs(chords[1:] + chords[:-1]) / 2
    before, total = unevenness[:-2], unevenness[:-2] + unevenness[2:]
    is_weighed = total > _LEAST_AKIMA_WEIGHT * total.max()
    weighed = chords[1:-2] + before / np.where(is_weighed, total, 1) * np.diff(chords)[1:-1]
    slopes = np.where(is_weighed, weighed, (chords[3:] + chords[:-3]) / 2)
    return _hermite(knots, values, slopes, at)


def spline_slopes(knots: Floats, values: Floats) -> Floats:
    """The slope of the cubic spline at each knot.

    The two pieces at each end are one cubic ("not-a-knot"). So three knots give a parabola, and
    two a straight line.
    """
    widths, chords = _pieces(knots, values)
    bends = _second_derivatives(widths, chords)
    leaving = chords - widths * (2 * bends[:-1] + bends[1:]) / 6
    return np.append(leaving, chords[-1] + widths[-1] * (bends[-2] + 2 * bends[-1]) / 6)


def _pieces(knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The width of each piece, and the slope of the straight line across it."""
    widths = np.diff(knots)
    if len(widths) == 0 or not np.all(widths > 0):
        raise ValueError("A spline needs two knots or more, in rising order.")
    return widths, np.diff(values) / widths


def _second_derivatives(widths: Floats, chords: Floats) -> Floats:
    """At each knot. An inner knot's equation says that the slope is continuous there."""
    spans = widths[:-1] + widths[1:]
    below, above, right = (
        widths[:-1] / spans / 2,
        widths[1:] / spans / 2,
        3 * np.diff(chords) / spans,
    )
    if len(widths) < 3:
        return np.full(len(widths) + 1, 2 / 3 * right.sum())
    # An end's value continues the line through the next two, and is substituted by that.
    first, last = widths[0] / widths[1], widths[-1] / widths[-2]
    below[0], above[0], right[0] = 0, (1 - first) / (2 + first), 2 * right[0] / (2 + first)
    below[-1], above[-1], right[-1] = (1 - last) / (2 + last), 0, 2 * right[-1] / (2 + last)
    inner = _solve_tridiagonal(below, above, right)
    start, end = (
        inner[0] + first * (inner[0] - inner[1]),
        inner[-1] + last * (inner[-1] - inner[-2]),
    )
    return np.concatenate([[start], inner, [end]])


def _solve_tridiagonal(below: Floats, above: Floats, right: Floats) -> Floats:
    """Solve equations whose diagonal is 1 and outweighs the rest, by parallel cyclic reduction.

    Each step substitutes an equation's two neighbours into it. That ties it to unknowns twice as
    far away, by weights that are about squared, so a few steps uncouple any number of equations.
    """
    apart = 1
    while max(np.abs(below).max(), np.abs(above).max()) > _UNCOUPLED:
        # What rolls round an end meets a weight of zero.
        earlier, later = (np.roll([below, above, right], by, axis=1) for by in (apart, -apart))
        diagonal = 1 - below * earlier[1] - above * later[0]
        right = (right - below * earlier[2] - above * later[2]) / diagonal
        below, above = -below * earlier[0] / diagonal, -above * later[1] / diagonal
        apart *= 2
    return right


def _hermite(knots: Floats, values: Floats, slopes: Floats, at: Floats) -> Floats:
    """The piecewise cubic that has these values and slopes at the knots."""
    widths, chords = _pieces(knots, values)
    excess = (slopes[:-1] + slopes[1:] - 2 * chords) / widths
    square, cubic = (chords - slopes[:-1]) / widths - excess, excess / widths
    piece = np.searchsorted(knots[1:-1], at, side="right")
    along = at - knots[piece]
    rise = along * (slopes[piece] + along * (square[piece] + along * cubic[piece]))
    return np.asarray(values[piece] + rise)
