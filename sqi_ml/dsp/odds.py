"""Probabilities and log odds, as in ``scipy.special``, without its slow import."""

import numpy as np

from sqi_ml._arrays import Floats


def expit(log_odds: Floats) -> Floats:
    """The probability that has these log odds."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / (1 + np.exp(-log_odds)))


def logit(probability: Floats) -> Floats:
    """The log odds of a probability. They are infinite at 0 and at 1."""
    with np.errstate(divide="ignore"):
        return np.log(probability / (1 - probability))
