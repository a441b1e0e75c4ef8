"""A two-class task on the training subjects, and how its rows are sampled."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Floats, Ints

TASKS = {
    "basic": "Basic quality",
    "hq1": "High quality, one stage (HQ1)",
    "hq2": "High quality, cascade (HQ2)",
    "interval": "Right intervals",
}

MIN_PER_CLASS = 10


def target(table: pd.DataFrame, task: str) -> Floats:
    """1, 0, or NaN for a pulse that is no part of the task."""
    if task == "hq2":
        return table["high"].where(table["basic"] == 1).to_numpy()
    return table["high" if task == "hq1" else task].to_numpy()


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows of features with their targets, weights and folds.

    Attributes:
        task: A key of ``TASKS``.
        features: The name of each column of ``x``.
        x: A row for each pulse.
        y: Its target: 1, 0, or NaN for a pulse that only needs a prediction.
        weight: How much it counts.
        fold: The fold of its subject.
        real: Whether it was recorded as it is. The others are learned from, and never scored.
    """

    task: str
    features: tuple[str, ...]
    x: Floats
    y: Floats
    weight: Floats
    fold: Ints
    real: Bools

    @classmethod
    def of(cls, table: pd.DataFrame, task: str, features: Sequence[str]) -> "Problem":
        """Pose a task on a table that has a ``fold`` column."""
        # A cascade's second stage must also score the bad pulses, to be compared with one stage.
        column = "high" if task in ("hq1", "hq2") else task
        rows = table[table[column].notna()]
        x = np.ascontiguousarray(rows[list(features)].to_numpy(np.float32))  # Fits draw whole rows.
        weight, fold, real = (rows[n].to_numpy() for n in (f"{column}_weight", "fold", "real"))
        return cls(task, tuple(features), x, target(rows, task), weight, fold, real)

    @property
    def known(self) -> Bools:
        """The rows that tuning, calibration and thresholds count: real ones with a target."""
        return self.real & ~np.isnan(self.y)

    @property
    def folds(self) -> list[int]:
        """The folds that have rows."""
        return [int(fold) for fold in np.unique(self.fold)]

    def learnable(self) -> bool:
        """Whether both classes are left to learn from, whichever fold is held out."""
        return bool(self.folds) and all(
            np.sum((self.y == label) & (self.fold != fold) & self.real) >= MIN_PER_CLASS
            for fold in self.folds
            for label in (0, 1)
        )

    def sample(self, limit: int, seed: int, without_fold: int = -1) -> Ints:
        """Up to ``limit`` rows to fit on. Only the larger class is thinned, while that suffices."""
        rng = np.random.default_rng(seed)
        usable = self.fold != without_fold
        small, large = sorted((np.flatnonzero(usable & (self.y == c)) for c in (0, 1)), key=len)
        small = rng.permutation(small)[: limit // 2]
        return np.sort(np.r_[small, rng.permutation(large)[: limit - len(small)]])

    def balanced_weights(self, rows: Ints) -> Floats:
        """Weights with a mean of 1, under which both classes count alike."""
        label, weight = self.y[rows].astype(np.intp), self.weight[rows]
        return np.asarray(weight * len(rows) / (2 * np.bincount(label, weight)[label]))

    def digest(self) -> str:
        """Changes whenever anything that a study depends on does."""
        digest = hashlib.sha256(repr(self.features).encode())
        for array in (self.x, self.y, self.weight, self.fold):
            digest.update(array.tobytes())
        return digest.hexdigest()
