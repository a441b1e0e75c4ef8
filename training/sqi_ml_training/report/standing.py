"""Is the new model better than the champion, the shipped model and the baselines?"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from rich.progress import Progress

from sqi_ml.errors import InputError, option
from sqi_ml.evaluate.run import seen_in_training
from sqi_ml.io.corpus import Corpus
from sqi_ml.model import Model
from sqi_ml_training.parallel import run_all
from sqi_ml_training.report import contest
from sqi_ml_training.report.comparison import ELGENDI, JANG, TestedMethod
from sqi_ml_training.report.contest import Counts, Difference

CHAMPION, SHIPPED = "the champion", "the shipped model"
BETTER, LEVEL, WORSE, UNKNOWN = "better", "level", "worse", "unknown"

_TITLES = {
    contest.BASIC: "MCC of basic quality",
    contest.HIGH: "MCC of high quality",
    contest.INTERVALS: "interval yield",
    contest.RATE: f"share of heart rates within {contest.NEAR_BPM} bpm",
}
_BASELINES = {JANG: "Jang's template match", ELGENDI: "Elgendi's skewness"}
_RELATIONS = {WORSE: "worse than", BETTER: "better than", LEVEL: "not clearly better or worse than"}
_TRIFLE = 0.01  # a smaller difference counts for nothing, however sure it is
_HEAD_START = 0.1  # about what a model gains on subjects that it was trained on
_POOR_RATE, _POOR_YIELD = 0.9, 0.8


@dataclass(frozen=True)
class Rival:
    """Another method, and how the new model did against it.

    Attributes:
        name: As it stands in a sentence.
        differences: Each measure that both could be scored on.
        seen_share: The share of the test subjects that it was trained on.
        problem: Why it could not be scored, if so.
        is_missing: Whether that is because it could not be fetched or loaded.
    """

    name: str
    differences: Sequence[Difference] = ()
    seen_share: float = 0.0
    problem: str = ""
    is_missing: bool = False

    def outcome_of(self, one: Difference) -> str:
        """A difference counts only if its whole interval is clear of a margin."""
        low, high = one.interval_95
        if high < -(_TRIFLE + _HEAD_START * self.seen_share):
            return WORSE
        return BETTER if low > _TRIFLE else LEVEL

    @property
    def outcome(self) -> str:
        """To be worse in any measure is to be worse."""
        outcomes = [self.outcome_of(one) for one in self.differences]
        return next((name for name in (WORSE, BETTER, LEVEL) if name in outcomes), UNKNOWN)

    def is_excused(self, one: Difference) -> bool:
        """Whether the new model is surely behind, but by no more than this rival's head start."""
        return self.outcome_of(one) == LEVEL and one.interval_95[1] < -_TRIFLE

    def describe(self) -> dict[str, Any]:
        """Its entry in ``scores.json``."""
        measures = [
            asdict(one) | {"outcome": self.outcome_of(one), "is_excused": self.is_excused(one)}
            for one in self.differences
        ]
        return asdict(self) | {"outcome": self.outcome, "differences": measures}


@dataclass(frozen=True, eq=False)
class Contender:
    """The new model on the test subjects' records, assessed as a user would assess them."""

    model: Model
    corpora: Sequence[Corpus]
    test_subjects: Collection[str]
    bars: Progress

    @cached_property
    def counts(self) -> dict[str, Counts]:
        """What it got right, by measure."""
        return self._count(self.model)

    def against(self, name: str, other: Model) -> Rival:
        """Assess the same records with another model, and compare the two."""
        own = self.counts
        try:
            counts = self._count(other)
        except InputError as error:  # such as a model that needs a signal which these records lack
            return Rival(name, problem=str(error))
        measures = [measure for measure in _TITLES if measure in own and measure in counts]
        training = dict(other.manifest.get("training", {}))
        if self.model.manifest.get("networks") == other.manifest.get("networks"):
            measures = [measure for measure in measures if measure != contest.RATE] or measures
            training.pop("built_on", None)  # networks that both have are no head start
        found = [contest.difference(m, _TITLES[m], own[m], counts[m]) for m in measures]
        seen = {name for corpus in self.corpora for name in seen_in_training(corpus, training)}
        seen_share = len(seen & {*self.test_subjects}) / max(len(self.test_subjects), 1)
        return Rival(name, [one for one in found if one], seen_share)

    def _count(self, model: Model) -> dict[str, Counts]:
        records = [
            r for one in self.corpora for r in one.records if r.subject in self.test_subjects
        ]
        records = [r for r in records if len(r.labels) or len(r.r_peaks) or len(r.hr)]
        title = "Testing" if model is self.model else "Comparing"
        each = run_all(lambda r, _: contest.count_record(r, model), records, self.bars, title)
        measures = {measure for counts in each for measure in counts}
        return {m: pd.concat(counts[m] for counts in each if m in counts) for m in measures}


def baseline_rivals(
    model: Sequence[TestedMethod], compared: Sequence[TestedMethod], *, has_labels: bool
) -> list[Rival]:
    """The baselines, on the same pulses: for basic quality, or without labels for intervals."""
    by_task = {one.task: one for one in model}
    task = "basic" if has_labels or "interval" not in by_task else "interval"
    title = "MCC of basic quality, by pulse" if task == "basic" else "MCC of right intervals"
    rivals = []
    for other in compared:
        if other.task == task and other.method in _BASELINES and len(other.verdicts):
            counts = (contest.count_verdicts(one.verdicts) for one in (by_task[task], other))
            found = contest.difference(contest.BASIC, title, *counts)
            rivals.append(Rival(_BASELINES[other.method], [found] if found else []))
    return rivals


def verdict(rivals: Sequence[Rival], n_subjects: int) -> str:
    """The sentence that a report opens with."""
    parts = [
        f"{relation} {_joined(names)}"
        for outcome, relation in _RELATIONS.items()
        if (names := [rival.name for rival in rivals if rival.outcome == outcome])
    ]
    if not parts:
        return "The test subjects do not show whether this model is better than any other."
    subjects = "the one test subject" if n_subjects == 1 else f"the {n_subjects} test subjects"
    sentence = f"On {subjects}, this model is {'; it is '.join(parts)}."
    ahead = [r.name for r in rivals if r.outcome != WORSE and any(map(r.is_excused, r.differences))]
    if ahead:
        sentence += (
            f" It does score lower than {_joined(ahead)}, but having been trained on these people "
            "could explain such a lead. Compare them on new people before you change models."
        )
    return sentence


def promotion(rivals: Sequence[Rival], promote: str) -> tuple[bool, str]:
    """Whether the model takes the alias ``champion``, and a sentence that says why."""
    champion = next((rival for rival in rivals if rival.name == CHAMPION), None)
    if promote != "auto":
        does = "takes" if promote == "always" else "does not take"
        return promote == "always", f"It {does} the alias 'champion', as {option('promote')} asks."
    if champion is None:
        return True, "It takes the alias 'champion', which no version had."
    overrule = f"To overrule that, set {option('promote')} to 'always'."
    if champion.is_missing:
        why = "since the current one could not be fetched to compare with"
        return False, f"It does not take the alias 'champion', {why}. {overrule}"
    if champion.outcome == UNKNOWN:
        return (
            True,
            "It takes the alias 'champion' from a version that it could not be set against.",
        )
    if champion.outcome != WORSE:
        return True, "It takes the alias 'champion', since it is not worse than the last one."
    losses = [
        f"its {one.measure} is {one.ours:.2f} against {one.theirs:.2f}"
        for one in champion.differences
        if champion.outcome_of(one) == WORSE
    ]
    return False, (
        f"It does not take the alias 'champion', since it is worse than the current one beyond the "
        f"noise: {_joined(losses)}. {overrule}"
    )


def caveats(rivals: Sequence[Rival]) -> list[str]:
    """What makes a comparison unfair or impossible."""
    notes = []
    for rival in rivals:
        name = rival.name[0].upper() + rival.name[1:]
        if rival.problem:
            notes.append(f"{name} could not be scored. {rival.problem}")
        elif rival.seen_share and rival.differences:
            notes.append(
                f"{name} was trained on {rival.seen_share:.0%} of the test subjects, which "
                f"flatters it. So it counts as the better only if it surely leads by over "
                f"{_TRIFLE + _HEAD_START * rival.seen_share:.2f}."
            )
    return notes


def network_hint(counts: Mapping[str, Counts]) -> list[str]:
    """Offer fine-tuning where the networks miss what no classifier can give back."""
    misses = []
    if contest.FOUND in counts:
        right, known = counts[contest.FOUND].sum()
        if right < _POOR_YIELD * known:
            misses.append(f"find only {right / known:.0%} of the intervals")
    if contest.RATE in counts:
        near, windows = counts[contest.RATE].sum()
        if near < _POOR_RATE * windows:
            misses.append(
                f"are over {contest.NEAR_BPM} bpm off in {1 - near / windows:.0%} of the windows"
            )
    hint = (
        f"On the test subjects the networks {' and '.join(misses)}, which no classifier can mend. "
        f"Fine-tuning them on your device may: add {option('network')}."
    )
    return [hint] if misses else []


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
