"""Model folders: ONNX graphs that turn features into calibrated probabilities."""

import hashlib
import os
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import orjson

from sqi_ml._arrays import Columns, Floats
from sqi_ml.errors import ModelError
from sqi_ml.features import FEATURE_SET_VERSION, NAMES

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
OUTPUTS = ("basic", "high", "interval")

_BATCH_ROWS = 1024  # a kNN graph holds a distance for each row and each reference
_SIGNALS = {"acc": "an accelerometer", "ecg": "an ECG"}


class Graph:
    """One ONNX graph: float32 rows of features in, a probability for each row out."""

    def __init__(self, content: bytes) -> None:
        options = onnxruntime.SessionOptions()
        # Callers work on recordings in parallel; threads inside a graph would only contend.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        self.width: int = self._session.get_inputs()[0].shape[1]

    def __call__(self, rows: Floats) -> Floats:
        """Score rows. NaN is a missing value, which every exported graph fills in."""
        rows = np.where(np.isfinite(rows), rows, np.nan).astype(np.float32, copy=False)
        scores = np.empty(len(rows))
        for first in range(0, len(rows), _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            scores[batch] = self._session.run(None, {"features": rows[batch]})[0].ravel()
        return np.clip(np.nan_to_num(scores), 0, 1)


@dataclass(frozen=True, eq=False)
class _Output:
    graph: Graph
    features: tuple[str, ...]
    threshold: float
    cascade: bool


class Model:
    """A loaded model folder. Get one from ``load_model``, and reuse it; threads may share it.

    Attributes:
        name: What results call it.
        manifest: The folder's ``manifest.json``.
    """

    def __init__(self, folder: Path) -> None:
        try:
            self.manifest: dict[str, Any] = orjson.loads((folder / MANIFEST).read_bytes())
            _check_versions(self.manifest)
            self.name = str(self.manifest["name"])
            self._needs = {signal: _SIGNALS[signal] for signal in self.manifest["needs"]}
            parts = self.manifest["outputs"]
            self._outputs = {
                name: _load_output(folder / f"{name}.onnx", parts[name])
                for name in OUTPUTS
                if name == "basic" or name in parts
            }
        except OSError as error:
            raise ModelError(
                f"{folder} is not a model folder: cannot read {Path(error.filename).name}. Pass a "
                "folder made by `sqi-ml train` or `sqi-ml pull`."
            ) from None
        except ModelError as error:
            raise ModelError(f"The model in {folder} {error}") from None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(
                f"{folder / MANIFEST} is damaged ({error!r}). Copy the folder again, or retrain."
            ) from None

    def __repr__(self) -> str:
        return f"Model({self.name!r})"

    @property
    def features(self) -> list[str]:
        """The names of the features that it reads."""
        return list(dict.fromkeys(n for part in self._outputs.values() for n in part.features))

    @property
    def thresholds(self) -> dict[str, float]:
        """The probability from which each of its outputs says yes."""
        return {name: part.threshold for name, part in self._outputs.items()}

    def describe(self) -> dict[str, Any]:
        """Its name, a digest of its graphs, its thresholds and the signals it cannot do without."""
        checksums = "".join(self.manifest["outputs"][name]["sha256"] for name in self._outputs)
        return {
            "name": self.name,
            "id": hashlib.sha256(checksums.encode()).hexdigest()[:12],
            "thresholds": self.thresholds,
            "needs": list(self._needs),
        }


def check_signals(model: Model, present: set[str]) -> None:
    """Refuse a recording that lacks a signal which the model cannot do without."""
    for signal, wording in model._needs.items():
        if signal not in present:
            raise ModelError(
                f"The model {model.name!r} needs {wording}, and this recording has none that can "
                "be used. Use the default model, or one trained with --feature-set default."
            )


def probabilities(model: Model, table: Columns) -> Columns:
    """``p_basic``, ``p_high`` and ``p_interval`` for each pulse; NaN where the model has none."""
    scores = {f"p_{name}": np.full(len(table["beat_s"]), np.nan) for name in OUTPUTS}
    for name, part in model._outputs.items():
        score = part.graph(np.stack([table[feature] for feature in part.features]).T)
        if name == "high":
            score = high_given_basic(score, scores["p_basic"], cascade=part.cascade)
        elif name == "interval":
            score = score * table["joined"]  # after a gap there is no interval to be right
        scores[f"p_{name}"] = score
    return scores


def high_given_basic(score: Floats, p_basic: Floats, *, cascade: bool) -> Floats:
    """The probability of high quality, which implies basic quality and so cannot exceed it."""
    return score * p_basic if cascade else np.minimum(score, p_basic)


def load_model(folder: str | os.PathLike[str] | None = None) -> Model:
    """Load a folder made by ``sqi-ml train``, or the shipped model.

    Raises:
        ModelError: The folder is damaged, or was made by a newer version.
    """
    return _shipped() if folder is None else Model(Path(folder))


@cache
def _shipped() -> Model:
    return Model(Path(str(resources.files("sqi_ml_models") / "default")))


def _check_versions(manifest: dict[str, Any]) -> None:
    if manifest["format_version"] > FORMAT_VERSION:
        raise ModelError("was saved by a newer sqi-ml. Upgrade to use it.")
    if manifest["feature_set_version"] != FEATURE_SET_VERSION:
        raise ModelError("has features that this version computes differently. Upgrade or retrain.")


def _load_output(path: Path, part: dict[str, Any]) -> _Output:
    unknown = [name for name in part["features"] if name not in NAMES]
    if unknown:
        raise ModelError(f"reads {unknown[0]!r}, which this version lacks. Upgrade or retrain.")
    threshold = float(part["threshold"])
    if not 0 <= threshold <= 1:
        raise ModelError(f"has a threshold of {threshold:g}. Set one from 0 to 1 in {MANIFEST}.")
    damaged = ModelError(f"has a damaged {path.name}. Copy the folder again, or retrain.")
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != part["sha256"]:
        raise damaged
    try:
        graph = Graph(content)
    except Exception:  # onnxruntime's errors share no base class
        raise damaged from None
    if graph.width != len(part["features"]):
        raise damaged
    return _Output(graph, tuple(part["features"]), threshold, bool(part.get("cascade")))
