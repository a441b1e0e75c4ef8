"""Features that compare a pulse with its neighbours. None depends on gain.

A suffix is a number of pulses: ``template_15`` uses a window of 15, centred on the pulse.
"""

from functools import partial

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.features.view import SHAPE_POINTS, Feature, PulseView, dot, unit_columns

_TINY = 1e-300


def _template(size: int, view: PulseView) -> Floats:
    """Correlation with the running median shape."""
    return dot(view.shapes, unit_columns(view.near.median(view.shapes, size)))


def _similarity(by: int, view: PulseView) -> Floats:
    return dot(view.shapes, view.near.shift(view.shapes, by))


def _relative(values: Floats, view: PulseView, size: int = 15) -> Floats:
    """Log ratio to the running median."""
    logs = np.log(np.maximum(values, _TINY))
    return np.asarray(np.clip(logs - view.near.median(logs, size), -10, 10))


def _height(view: PulseView) -> Floats:
    return view.wave.filtered[view.pulses.peak] - view.wave.filtered[view.pulses.onset]


def _shape(point: int, view: PulseView) -> Floats:
    return np.asarray(view.shapes[point])


def _mean(name: str, size: int, view: PulseView) -> Floats:
    return view.near.mean(view[name], size)


def _mean_size(name: str, size: int, view: PulseView) -> Floats:
    return view.near.mean(np.abs(view[name]), size)


FEATURES: dict[str, Feature] = {
    **{f"template_{size}": partial(_template, size) for size in (5, 15, 31)},
    "like_previous": partial(_similarity, -1),
    "like_next": partial(_similarity, 1),
    "rel_width": lambda v: _relative(v["Width"], v),
    "rel_height": lambda v: _relative(_height(v), v),
    **{
        f"{name}_mean_{size}": partial(_mean, name, size)
        for name in ("template_15", "like_next")
        for size in (5, 15)
    },
    **{
        f"{name}_spread_{size}": partial(_mean_size, name, size)
        for name in ("rel_width", "rel_height")
        for size in (5, 15)
    },
    **{f"shape_{point:02}": partial(_shape, point) for point in range(SHAPE_POINTS)},
}
