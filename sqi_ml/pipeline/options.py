"""The choices that a caller of ``assess`` can make, checked before any work."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

from sqi_ml.classify import Model
from sqi_ml.detect.detectors import DETECTORS
from sqi_ml.detect.refine import REFINEMENTS
from sqi_ml.errors import InputError, LimitError, ModelError

Polarity: TypeAlias = Literal["auto", "normal", "inverted"]

MAX_WINDOWS = 3_000_000

_ECG_GUIDED = {
    "k": (0, 1000),
    "theta1": (-1e12, 1e12),
    "theta2": (0, 1e12),
    "theta2_share": (0, 1),
    "median_order": (1, 101),
}


@dataclass(frozen=True)
class Options:
    """The arguments of ``assess``, which documents them."""

    window_s: float
    step_s: float
    polarity: Polarity
    detector: str
    refinement: str
    interval_threshold: float | None
    ppg_delay_ms: float | None
    ecg_guided: dict[str, Any]
    features: bool

    def __post_init__(self) -> None:
        _check_number("The window", self.window_s, 1, math.inf, " s")
        _check_number("The step", self.step_s, 0.1, math.inf, " s")
        _check_choice("polarity", self.polarity, get_args(Polarity))
        _check_choice("detector", self.detector, tuple(DETECTORS))
        _check_choice("refinement", self.refinement, tuple(REFINEMENTS))
        if self.interval_threshold is not None:
            _check_number("The interval threshold", self.interval_threshold, 0, 1)
        if self.ppg_delay_ms is not None:
            _check_number("The PPG's delay", self.ppg_delay_ms, -60_000, 60_000, " ms")
        for name, value in self.ecg_guided.items():
            _check_choice("constant of the ECG-guided index", name, tuple(_ECG_GUIDED))
            _check_number(name, value, *_ECG_GUIDED[name])
        if self.ecg_guided.get("median_order", 1) % 2 != 1:
            raise InputError("median_order must be an odd number of beats, such as 5.")

    def thresholds(self, model: Model) -> dict[str, float]:
        """The model's thresholds, with the caller's for intervals."""
        if self.interval_threshold is None:
            return model.thresholds
        if "interval" not in model.thresholds:
            raise ModelError(
                f"The model {model.name!r} has no interval output, so an interval threshold has "
                "nothing to act on. Leave it out, or train on a corpus with R peaks."
            )
        return model.thresholds | {"interval": self.interval_threshold}

    def check_windows(self, duration_s: float) -> None:
        """Refuse a step that would give too many windows."""
        if duration_s / self.step_s > MAX_WINDOWS:
            raise LimitError(
                f"A step of {self.step_s:g} s gives over {MAX_WINDOWS:,} windows. Use a longer one."
            )


def parse_constants(pairs: Iterable[str]) -> dict[str, float]:
    """Read ``NAME=VALUE`` texts, as the command line and the service take them."""
    constants = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        try:
            constants[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"{pair[:60]!r} must be NAME=NUMBER, such as k=3.") from None
    return constants


def _check_number(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and low <= value <= high):
        allowed = f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}"
        raise InputError(f"{what} must be {allowed}{unit}, not {value!r}.")


def _check_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{value!r} is not a {what}. Use one of {', '.join(choices)}.")
