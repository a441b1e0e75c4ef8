"""How far a photoplethysmogram can be trusted, pulse by pulse.

    recording = sqi_ml.read("session.zip")
    result = sqi_ml.assess(recording)

The names in ``__all__`` are the public API. Every submodule is private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from sqi_ml._version import __version__
from sqi_ml.errors import InputError, ModelError

if TYPE_CHECKING:
    from sqi_ml.assessment import Assessment
    from sqi_ml.classify import Model, load_model
    from sqi_ml.io import read
    from sqi_ml.pipeline import assess
    from sqi_ml.recording import Recording, Signal

__all__ = [
    "Assessment",
    "InputError",
    "Model",
    "ModelError",
    "Recording",
    "Signal",
    "__version__",
    "assess",
    "load_model",
    "read",
]

# Both libraries report home unless told otherwise before their import. A user's own value wins.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

_HOMES = {
    "Assessment": "assessment",
    "Model": "classify",
    "Recording": "recording",
    "Signal": "recording",
    "assess": "pipeline",
    "load_model": "classify",
    "read": "io",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sqi_ml' has no attribute {name!r}")
    return getattr(import_module(f"sqi_ml.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
