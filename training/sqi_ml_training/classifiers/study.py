"""Learning from the training subjects: selection, tuning and fitting. It never sees a test set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from optuna.trial import FrozenTrial
from rich.progress import Progress

from sqi_ml.errors import InputError, option
from sqi_ml.features import signals_needed
from sqi_ml_training.classifiers.candidate import Candidate, Output, choose_outputs
from sqi_ml_training.classifiers.fitting import BestFits
from sqi_ml_training.classifiers.problem import MIN_PER_CLASS, TASKS, Problem
from sqi_ml_training.classifiers.selection import Selection, select
from sqi_ml_training.classifiers.settings import Settings
from sqi_ml_training.classifiers.tuning import best, tune
from sqi_ml_training.data import splits
from sqi_ml_training.parallel import Tick, run_all

_BLANKED_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Tuned:
    """A candidate, and the trials that led to it."""

    candidate: Candidate
    trials: list[FrozenTrial]


@dataclass(eq=False)
class Study:
    """The training side of a run.

    Attributes:
        settings: The run's settings.
        folder: Where Optuna's journals are kept.
        bars: Where progress is shown.
        table: The training pulses, with their folds.
        features: Those of the settings, less any whose signal no training record has.
        tasks: The tasks for which there are enough pulses of both classes.
        optional: Signals that some training records lack, and that the model learns to do without.
        selections: For each task, what the selection of features found, if one was run.
        notes: What the user should know about the run.
    """

    settings: Settings
    folder: Path
    bars: Progress
    table: pd.DataFrame
    features: list[str] = field(init=False)
    tasks: list[str] = field(init=False)
    optional: set[str] = field(default_factory=set)
    selections: dict[str, Selection] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.features = self.settings.features
        fold = splits.folds(self.table, self.settings.folds, self.settings.seed)
        self.table = self.table.assign(fold=fold)
        for signal in sorted(signals_needed(self.features)):
            self._allow_for_missing(signal)
        self.tasks = [task for task in TASKS if Problem.of(self.table, task, []).learnable()]
        self._explain_missing_tasks()

    def compare(self) -> list[Tuned]:
        """Tune every family on every task, after selecting features if asked to."""
        trials, seed = self.settings.trials, self.settings.seed
        problems = [Problem.of(self.table, task, self._features_of(task)) for task in self.tasks]
        if self.settings.selects:
            chosen = run_all(lambda p, _: select(p, seed), problems, self.bars, "Selecting")
            self.selections = dict(zip(self.tasks, chosen, strict=True))
            problems = [Problem.of(self.table, t, s.kept) for t, s in self.selections.items()]
        jobs = [(problem, family) for family in self.settings.families for problem in problems]

        def work(job: tuple[Problem, str], tick: Tick) -> Tuned:
            start, kept = self.settings.start.get(job[0].task), BestFits()
            tried = tune(*job, trials, seed, self.folder, tick, start, kept)
            return Tuned(Candidate.fit(*job, best(tried).params, seed, kept), tried)

        return run_all(work, jobs, self.bars, "Tuning", ticks=trials)

    def choose_outputs(self, candidates: Sequence[Candidate]) -> dict[str, Output]:
        """The best candidate for each output, with any threshold that the settings fix."""
        return {
            name: replace(output, threshold=self.settings.thresholds.get(name, output.threshold))
            for name, output in choose_outputs(candidates, self.table).items()
        }

    def refit(self, outputs: dict[str, Output]) -> dict[str, Output]:
        """Fit another study's winners on this one's subjects, with the same hyperparameters."""

        def work(old: Candidate, _: Tick) -> Candidate:
            problem = Problem.of(self.table, old.problem.task, old.problem.features)
            return Candidate.fit(problem, old.family, old.params, self.settings.seed)

        winners = [output.candidate for output in outputs.values()]
        return self.choose_outputs(run_all(work, winners, self.bars, "Refitting"))

    def _features_of(self, task: str) -> list[str]:
        return [name for name in self.settings.features_of(task) if name in self.features]

    def _allow_for_missing(self, signal: str) -> None:
        names = [name for name in self.features if signal in signals_needed([name])]
        present = self.table[f"has_{signal}"]
        if not present.any():
            self.features = [name for name in self.features if name not in names]
            self.notes.append(f"No training record has {signal.upper()}, so its features are out.")
            if not self.features:
                raise InputError(
                    f"{self.notes[-1]} That leaves none: use another {option('feature_set')}."
                )
        elif not present.all():
            # Otherwise a missing signal would tell the model which corpus a pulse is from.
            draw = np.random.default_rng(self.settings.seed).random(len(self.table))
            self.table.loc[draw < _BLANKED_SHARE, names] = np.nan
            self.optional.add(signal)

    def _explain_missing_tasks(self) -> None:
        need = f"at least {MIN_PER_CLASS} pulses in each of two or more training subjects"
        if "basic" not in self.tasks:
            raise InputError(
                f"There are too few labelled pulses: both bad and usable need {need}. "
                "Label more, in more subjects."
            )
        if "interval" not in self.tasks:
            self.notes.append(
                "The model has no interval output, which takes R peaks and some wrong intervals "
                "to learn. A rule on neighbouring intervals stands in."
            )
        if not {"hq1", "hq2"} & set(self.tasks):
            why = f"'excellent' needs {need}"
            if not self.table["high"].eq(1).any():
                why = "there are no 'excellent' labels to train on"
            self.notes.append(f"The model judges basic quality only, not high quality: {why}.")
