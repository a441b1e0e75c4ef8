"""Choosing a model's outputs from the candidates, by cross-validation alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sqi_ml.classify import high_given_basic
from sqi_ml.evaluate.metrics import auc
from sqi_ml_training.calibration import best_threshold
from sqi_ml_training.candidate import Candidate


@dataclass(frozen=True, eq=False)
class Output:
    """A candidate in its place in a model."""

    candidate: Candidate
    threshold: float
    cv_auc: float

    @property
    def cascade(self) -> bool:
        """Whether its graph gives the probability of high quality given basic quality."""
        return self.candidate.problem.task == "hq2"


def assemble(candidates: Sequence[Candidate], train: pd.DataFrame) -> dict[str, Output]:
    """The best candidate for each output. One stage and cascade compete on the same pulses."""
    by_task: dict[str, Output] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.cv_auc):
        by_task[candidate.problem.task] = Output(candidate, candidate.threshold, candidate.cv_auc)
    stages = [by_task.pop(task) for task in ("hq1", "hq2") if task in by_task]
    if stages:
        highs = [_behind_basic(stage, by_task["basic"], train) for stage in stages]
        by_task["high"] = max(highs, key=lambda output: output.cv_auc)
    return dict(sorted(by_task.items()))


def _behind_basic(stage: Output, basic: Output, train: pd.DataFrame) -> Output:
    graded = train["high"].notna()
    p_basic = basic.candidate.unseen[graded[train["basic"].notna()]]
    problem = stage.candidate.problem
    p_high = high_given_basic(stage.candidate.unseen, p_basic, cascade=stage.cascade)
    truth, weight = train["high"][graded].to_numpy() == 1, problem.weight * problem.real
    threshold = best_threshold(p_high * (p_basic >= basic.threshold), truth, weight)
    return replace(stage, threshold=threshold, cv_auc=auc(truth, p_high, weight))
