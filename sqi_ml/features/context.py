"""Features that compare a pulse with its neighbours. None depends on gain.

A suffix is a number of pulses: ``template_15`` uses a window of 15, centred on the pulse.
"""

from functools import partial

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.dsp.filters import ratio
from sqi_ml.features.derived import changes, means, of_next, of_previous, relative, spreads
from sqi_ml.features.view import SHAPE_POINTS, Feature, PulseView, dot, unit_columns

_RAIL = 0.005  # of a pulse's range: only clipping keeps a signal this near its extreme for long


def _template(size: int, view: PulseView) -> Floats:
    """Correlation with the running median shape."""
    return dot(view.shapes, unit_columns(view.near.median(view.shapes, size)))


def _similarity(by: int, view: PulseView) -> Floats:
    return dot(view.shapes, view.near.shift(view.shapes, by))


def _height(view: PulseView) -> Floats:
    return view.wave.filtered[view.pulses.peak] - view.wave.filtered[view.pulses.onset]


def _baseline(view: PulseView) -> Floats:
    """How far the pulse's middle lies from its neighbours', as a share of their height."""
    x = view.wave.filtered
    middle = (x[view.pulses.peak] + x[view.pulses.onset]) / 2
    usual_height = _height(view) / np.exp(view["rel_height"])
    return np.clip(ratio(middle - view.near.median(middle, 15), usual_height, otherwise=0), -5, 5)


def _shape(point: int, view: PulseView) -> Floats:
    return np.asarray(view.shapes[point])


FEATURES: dict[str, Feature] = {
    **{f"template_{size}": partial(_template, size) for size in (5, 15, 31)},
    "like_previous": partial(_similarity, -1),
    "like_next": partial(_similarity, 1),
    "rel_width": lambda v: relative(v["Width"], v),
    "rel_height": lambda v: relative(_height(v), v),
    **changes("rel_height"),
    "rel_baseline": _baseline,
    "top_share": lambda v: np.mean(v.levels > 1 - _RAIL, axis=0),
    "bottom_share": lambda v: np.mean(v.levels < _RAIL, axis=0),
    **{f"shape_{point:02}": partial(_shape, point) for point in range(SHAPE_POINTS)},
    **of_previous("template_15", "rel_height"),
    **of_next("template_15", "rel_height"),
    **means("template_15", "like_next", sizes=(3, 7, 15)),
    **spreads("rel_width", "rel_height", sizes=(5, 15)),
    **spreads("rel_height_change", "rel_baseline", sizes=(3, 9)),
}
