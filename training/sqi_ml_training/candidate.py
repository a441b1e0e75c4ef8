"""One family on one task: cross-validated, calibrated, fitted and exported."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.classify import Graph
from sqi_ml.evaluate.metrics import auc
from sqi_ml_training.calibration import Platt, best_threshold, precise_threshold
from sqi_ml_training.export import export
from sqi_ml_training.families import FAMILIES
from sqi_ml_training.fitting import fit, raw_score
from sqi_ml_training.problem import Problem


@dataclass(frozen=True, eq=False)
class Candidate:
    """A finished classifier, and how it did on the training folds.

    Attributes:
        unseen: Each training row's probability, from the fit that left out its fold.
    """

    family: str
    problem: Problem
    params: dict[str, Any]
    unseen: Floats
    cv_auc: float
    threshold: float
    graph: bytes

    @classmethod
    def fit(cls, problem: Problem, family: str, params: dict[str, Any], seed: int) -> "Candidate":
        """Calibrate and choose the threshold on the folds, then fit on all of them."""
        score = np.empty(len(problem.y))
        for fold in problem.folds:
            rows = problem.fold == fold
            pipeline = fit(problem, FAMILIES[family], params, seed, without_fold=fold)
            score[rows] = raw_score(pipeline, problem.x[rows])
        known = problem.known
        against = (problem.y[known] == 1, problem.weight[known])
        platt = Platt.fit(score[known], *against)
        # A wrong interval does more harm than a missing one.
        choose = precise_threshold if problem.task == "interval" else best_threshold
        return cls(
            family,
            problem,
            params,
            unseen=platt(score),
            cv_auc=auc(against[0], score[known], against[1]),
            threshold=choose(platt(score[known]), *against),
            graph=export(fit(problem, FAMILIES[family], params, seed), platt, problem.x),
        )

    def probability(self, table: pd.DataFrame) -> Floats:
        """Score pulses with the exported graph, as ``assess`` will."""
        return Graph(self.graph)(table[list(self.problem.features)].to_numpy(np.float32))
