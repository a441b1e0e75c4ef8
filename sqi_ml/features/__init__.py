"""Every feature that a model can use, by name.

Users keep model folders, so a released name never changes its meaning: a new definition gets a
new name. ``FEATURE_SET_VERSION`` guards that promise.
"""

from collections.abc import Iterable

from sqi_ml.features import context, ecg_guided, moscato, rhythm, template, upstroke
from sqi_ml.features.view import Feature

FEATURE_SET_VERSION = 1

FEATURES: dict[str, Feature] = (
    moscato.FEATURES
    | context.FEATURES
    | upstroke.FEATURES
    | rhythm.FEATURES
    | rhythm.MOTION
    | template.FEATURES
)

NAMES = (*FEATURES, *ecg_guided.FEATURES)
"""``FEATURES`` holds those of one stretch of PPG. The ECG's come later, from every pulse."""

_NEEDS = dict.fromkeys([*moscato.NEED_ACC, *rhythm.MOTION], "acc") | dict.fromkeys(
    ecg_guided.FEATURES, "ecg"
)

_SLOW = (
    "SigSim",
    "RelPower",
    "MedianPulse",
    "ZR",
    "Amplitude",
    "TroughDepth",
    "SNR_Moody",
    "Kurtosis",
    "Skewness",
)
"""SQIs that take much of the time and add nothing beside the context features."""

FEATURE_SETS: dict[str, tuple[str, ...]] = {
    "default": tuple(
        name
        for name in FEATURES
        if name not in (*_NEEDS, *moscato.GAIN_DEPENDENT, *_SLOW, *template.FEATURES)
    ),
    "motion": tuple(rhythm.MOTION),
    "template": tuple(template.FEATURES),
    "ecg": ecg_guided.FEATURES,
    "paper": tuple(moscato.FEATURES),
    "all": tuple(FEATURES),
}


def signals_needed(names: Iterable[str]) -> set[str]:
    """Which of ``acc`` and ``ecg`` these features are computed from."""
    return {_NEEDS[name] for name in names if name in _NEEDS}
