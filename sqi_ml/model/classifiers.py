"""The classifiers of a model folder: ONNX graphs that turn features into probabilities.

A folder has one for basic quality, and may have one for high quality and one for intervals. Each
lists the features that it reads by name, so features that are added later do not concern it.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnxruntime

from sqi_ml._arrays import Bools, Columns, Floats
from sqi_ml.errors import ModelError
from sqi_ml.features import signals_needed, unknown_ecg_features
from sqi_ml.model.scorer import PiecePulses, Probabilities, ScoredPulses

OUTPUTS = ("basic", "high", "interval")

FIRST_FEATURE_SET = 1
"""From this ``feature_set_version`` on, a feature's name alone tells how it is computed."""

_BATCH_ROWS = 1024  # a kNN graph holds a distance for each row and each reference


def open_graph(content: bytes) -> Any:
    """A session of onnxruntime that runs a graph on the calling thread."""
    options = onnxruntime.SessionOptions()
    # Callers work on recordings in parallel; threads inside a graph would only contend.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])


def read_checked(file: str, entry: Mapping[str, Any], read_file: Callable[[str], bytes]) -> bytes:
    """A graph's file, if it has the checksum that its entry in the manifest states."""
    content = read_file(file)
    if hashlib.sha256(content).hexdigest() != entry["sha256"]:
        raise _damaged(file)
    return content


def checked_threshold(entry: Mapping[str, Any]) -> float:
    """The ``threshold`` of an entry in the manifest, which users may have edited."""
    threshold = float(entry["threshold"])
    if not 0 <= threshold <= 1:
        raise ModelError(f"has a threshold of {threshold:g}. Set one from 0 to 1 in its manifest.")
    return threshold


class Graph:
    """One ONNX graph: float32 rows of features in, a probability for each row out."""

    def __init__(self, content: bytes) -> None:
        self._session = open_graph(content)
        self.width: int = self._session.get_inputs()[0].shape[1]

    def __call__(self, rows: Floats) -> Floats:
        """Score rows. NaN is a missing value, which every exported graph fills in."""
        is_infinite = np.isinf(rows)
        rows = np.where(is_infinite, np.nan, rows) if is_infinite.any() else rows
        rows = np.ascontiguousarray(rows, np.float32)
        scores = np.empty(len(rows))
        for first in range(0, len(rows), _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            scores[batch] = self._session.run(None, {"features": rows[batch]})[0].ravel()
        return np.clip(np.nan_to_num(scores), 0, 1)


@dataclass(frozen=True, eq=False)
class _Classifier:
    """The graph of one output. If ``cascade``, it was trained on pulses of basic quality alone."""

    graph: Graph
    features: tuple[str, ...]
    threshold: float
    cascade: bool


class Classifiers:
    """The checked classifiers that a manifest lists under ``outputs``.

    Args:
        manifest: The folder's manifest.
        read_file: Reads one of the folder's files.
        computable: The features that this kind of model can give them.
    """

    def __init__(
        self,
        manifest: Mapping[str, Any],
        read_file: Callable[[str], bytes],
        computable: Collection[str],
    ) -> None:
        if manifest["feature_set_version"] < FIRST_FEATURE_SET:
            raise ModelError("has features that this version computes differently. Retrain it.")
        listed = manifest["outputs"]
        self._by_output = {
            name: _load(f"{name}.onnx", listed[name], read_file, computable)
            for name in OUTPUTS
            if name == "basic" or name in listed
        }

    @property
    def features(self) -> list[str]:
        """The names of the features that any of them reads."""
        return list(dict.fromkeys(n for one in self._by_output.values() for n in one.features))

    @property
    def thresholds(self) -> dict[str, float]:
        """For each output, the probability from which the answer is yes."""
        return {name: one.threshold for name, one in self._by_output.items()}

    @property
    def reads_ecg(self) -> bool:
        """Whether any of them reads a feature that exists only once an ECG has been paired."""
        return "ecg" in signals_needed(self.features)

    def score(self, candidates: PiecePulses) -> ScoredPulses:
        """Compute the features of a piece and classify them, unless they must wait for the ECG."""
        times, features = candidates.times, candidates.features(self.features)
        if self.reads_ecg:
            unknown = Probabilities(*np.full((3, len(times)), np.nan))
            return ScoredPulses(times, unknown, held_over=features)
        return ScoredPulses(times, self(features, times.joined), held_over={})

    def finish(self, pulses: ScoredPulses, ecg: Columns) -> ScoredPulses:
        """Classify the pulses that have waited for these features of the ECG, if any did."""
        if not self.reads_ecg:
            return pulses
        features = {**pulses.held_over, **(ecg or unknown_ecg_features(len(pulses.times)))}
        return replace(pulses, probabilities=self(features, pulses.times.joined), held_over={})

    def __call__(self, features: Columns, joined: Bools) -> Probabilities:
        """Score pulses, to the four decimals that results show and that verdicts rest on.

        Args:
            features: At least those that the classifiers read.
            joined: Whether each pulse follows another. After a gap, no interval can be right.
        """
        tables = {
            names: np.ascontiguousarray(np.stack([features[name] for name in names]).T)
            for names in {one.features for one in self._by_output.values()}  # often all the same
        }
        scores = {name: one.graph(tables[one.features]) for name, one in self._by_output.items()}
        basic = scores["basic"]
        high = interval = np.full(len(basic), np.nan)
        if "high" in scores:
            high = high_given_basic(scores["high"], basic, cascade=self._by_output["high"].cascade)
        if "interval" in scores:
            interval = scores["interval"] * joined
        return Probabilities(basic.round(4), high.round(4), interval.round(4))


def high_given_basic(score: Floats, p_basic: Floats, *, cascade: bool) -> Floats:
    """The probability of high quality, which implies basic quality and so cannot exceed it."""
    return score * p_basic if cascade else np.minimum(score, p_basic)


def _load(
    file: str,
    entry: Mapping[str, Any],
    read_file: Callable[[str], bytes],
    computable: Collection[str],
) -> _Classifier:
    unknown = [name for name in entry["features"] if name not in computable]
    if unknown:
        raise ModelError(f"reads {unknown[0]!r}, which this version lacks. Upgrade or retrain.")
    threshold = checked_threshold(entry)
    content = read_checked(file, entry, read_file)
    try:
        graph = Graph(content)
    except Exception:  # onnxruntime's errors share no base class
        raise _damaged(file) from None
    if graph.width != len(entry["features"]):
        raise _damaged(file)
    return _Classifier(graph, tuple(entry["features"]), threshold, bool(entry.get("cascade")))


def _damaged(file: str) -> ModelError:
    return ModelError(f"has a damaged {file}. Copy the folder again, or retrain.")
