"""How far a photoplethysmogram can be trusted, pulse by pulse.

    recording = sqi_ml.read("session.zip")
    result = sqi_ml.assess(recording)
    result.save("out")

The names in ``__all__`` are the public API. Every submodule is private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from sqi_ml._version import __version__
from sqi_ml.errors import InputError, ModelError

if TYPE_CHECKING:
    from sqi_ml.assessment import Assessment
    from sqi_ml.cohort.corpus import CorpusCheck, make_corpus
    from sqi_ml.cohort.results import Cohort
    from sqi_ml.cohort.run import assess_cohort
    from sqi_ml.evaluate.run import Evaluation, evaluate_model
    from sqi_ml.evaluate.sampling.run import SamplingStudy, study_sampling
    from sqi_ml.io import read
    from sqi_ml.model import Model, load_model
    from sqi_ml.pipeline.assess import assess
    from sqi_ml.pipeline.clips import assess_clips
    from sqi_ml.pipeline.second_ecg import add_ecg
    from sqi_ml.recording import Recording, Signal
    from sqi_ml.report.saved_result import load_result
    from sqi_ml.sleep import Night, assess_night
    from sqi_ml.stream.live import Stream, StreamRows
    from sqi_ml.stream.status import StreamStatus

__all__ = [
    "Assessment",
    "Cohort",
    "CorpusCheck",
    "Evaluation",
    "InputError",
    "Model",
    "ModelError",
    "Night",
    "Recording",
    "SamplingStudy",
    "Signal",
    "Stream",
    "StreamRows",
    "StreamStatus",
    "__version__",
    "add_ecg",
    "assess",
    "assess_clips",
    "assess_cohort",
    "assess_night",
    "evaluate_model",
    "load_model",
    "load_result",
    "make_corpus",
    "read",
    "study_sampling",
]

# Both libraries report home unless told otherwise before their import. A user's own value wins.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

# Each name is imported on first use, so that `import sqi_ml` and `sqi-ml --help` are quick.
_MODULE_OF = {
    "Assessment": "assessment",
    "Cohort": "cohort.results",
    "CorpusCheck": "cohort.corpus",
    "Evaluation": "evaluate.run",
    "Model": "model",
    "Night": "sleep",
    "Recording": "recording",
    "SamplingStudy": "evaluate.sampling.run",
    "Signal": "recording",
    "Stream": "stream.live",
    "StreamRows": "stream.live",
    "StreamStatus": "stream.status",
    "add_ecg": "pipeline.second_ecg",
    "assess": "pipeline.assess",
    "assess_clips": "pipeline.clips",
    "assess_cohort": "cohort.run",
    "assess_night": "sleep",
    "evaluate_model": "evaluate.run",
    "load_model": "model",
    "load_result": "report.saved_result",
    "make_corpus": "cohort.corpus",
    "read": "io",
    "study_sampling": "evaluate.sampling.run",
}


if not TYPE_CHECKING:  # a type checker should still refuse a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'sqi_ml' has no attribute {name!r}")
        return getattr(import_module(f"sqi_ml.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
