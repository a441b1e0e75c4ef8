"""Every feature that a model can use, by name.

Users keep model folders, so a released name never changes its meaning: a new definition gets a
new name. ``FEATURE_SET_VERSION`` guards that promise.
"""

from collections.abc import Iterable

from sqi_ml.features import context, moscato
from sqi_ml.features.view import Feature

FEATURE_SET_VERSION = 1

FEATURES: dict[str, Feature] = {**moscato.FEATURES, **context.FEATURES}

_NEEDS = dict.fromkeys(moscato.NEED_ACC, "acc")

FEATURE_SETS: dict[str, tuple[str, ...]] = {
    "default": tuple(
        name for name in FEATURES if name not in _NEEDS and name not in moscato.GAIN_DEPENDENT
    ),
    "paper": tuple(moscato.FEATURES),
    "all": tuple(FEATURES),
}


def signals_needed(names: Iterable[str]) -> set[str]:
    """Which of ``acc`` and ``ecg`` these features are computed from."""
    return {_NEEDS[name] for name in names if name in _NEEDS}
