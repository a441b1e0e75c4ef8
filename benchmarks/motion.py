"""The tables of docs/accuracy.md on the tracked rate and on intervals, for people never seen."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import unseen
from tables import print_table

from sqi_ml import Assessment, Model, assess
from sqi_ml.dsp.filters import running_median
from sqi_ml.evaluate.beats import INTERVAL_TOLERANCE_S, Match
from sqi_ml.evaluate.evidence import STEP_S, WINDOW_S, Evidence, gather_evidence
from sqi_ml.evaluate.pooling import pool
from sqi_ml.io.corpus import Record
from sqi_ml.physiology.tracked_rate import TOLERANCE_BPM

WRIST = ("troika", "bami1", "galaxy", "dalia", "gym", "fatigueset")
GROUPS = (*WRIST, "welltory", "AF", "bidmc", "capnobase")
EXERCISE = ("troika", "bami1")
MOVING_G = 1.3254  # the activity index from which Moscato 2022 speaks of the top range
FAST_RR_S = 0.6
SURE = 0.9


@dataclass(frozen=True)
class Outcome:
    """One record under one model, with every PPG channel of its file."""

    evidence: Evidence
    without_acc: Evidence | None
    intervals: pd.DataFrame | None


def examine(record: Record, model: Model) -> Outcome:
    """Assess a record with its acceleration, and a model that tracks the rate also without."""
    recording = record.read_every_channel()
    options = {"window_s": WINDOW_S, "step_s": STEP_S, "hr_threshold": 0}
    result, without_acc = assess(recording, model, **options), None
    if recording.acc and "hr" in model.thresholds:
        bare = assess(replace(recording, acc=None), model, **options)
        without_acc = gather_evidence(record, bare)
    intervals = intervals_of(record, result) if len(record.r_peaks) else None
    return Outcome(gather_evidence(record, result), without_acc, intervals)


def intervals_of(record: Record, result: Assessment) -> pd.DataFrame:
    """A row for each interval that the ECG can judge."""
    pulses, windows = result.pulses, result.windows
    match = Match.of(pulses["beat_s"].to_numpy(), record.r_peaks)
    # A healthy heart above 100 bpm does not jump by 50 ms, so such an RR interval is a fault.
    rr_s = np.diff(match.reference_s)
    usual_s = running_median(rr_s, 11)
    is_fault = (usual_s < FAST_RR_S) & (np.abs(rr_s - usual_s) > INTERVAL_TOLERANCE_S)
    during = np.searchsorted(match.reference_s, match.beat_s - match.lag_s - FAST_RR_S / 3) - 1
    return pulses[["p_interval", "ibi_ms"]].assign(
        is_right=match.right(pulses["beat_s"].diff().to_numpy()),
        is_fault=is_fault.take(during, mode="clip"),
        change_ms=pulses["ibi_ms"].diff(),
        true_change_ms=1000 * np.diff(match.rr_s, prepend=np.nan),
        activity=np.interp(pulses["beat_s"], windows["start_s"] + 4, windows["activity_index"]),
    )[match.judged]


def without_faults(outcome: Outcome) -> Outcome:
    """Less the windows in which an RR interval jumps by a quarter, as no runner's heart does."""
    r_s = outcome.evidence.record.r_peaks["time_s"].to_numpy()
    faults_s = r_s[1:-1][np.abs(np.diff(np.log(np.diff(r_s)))) > np.log(1.25)]

    def sound(table: pd.DataFrame) -> pd.DataFrame:
        from_s = STEP_S * table.index
        return table[
            np.searchsorted(faults_s, from_s) == np.searchsorted(faults_s, from_s + WINDOW_S)
        ]

    def kept(evidence: Evidence | None) -> Evidence | None:
        if evidence is None:
            return None
        rates = {name: sound(t) for name, t in evidence.tables.items() if name.endswith("_rate")}
        return Evidence(evidence.record, rates)

    return Outcome(kept(outcome.evidence), kept(outcome.without_acc), None)


def scores_of(evidence: list[Evidence]) -> dict[str, float]:
    """Their pooled scores."""
    return pool(evidence, has_high=False, in_detail=False)


def calibration(probability: pd.Series, is_right: pd.Series) -> list[str]:
    """The mean probability and the share that is right, in each of the two top bins."""
    bins = probability.between(0.8, SURE, inclusive="left"), probability >= SURE
    return [
        f"{probability[rows].mean():.0%} / {is_right[rows].mean():.0%}" if rows.sum() >= 50 else ""
        for rows in bins
    ]


def rate_row(ours: list[Outcome], classic: list[Outcome]) -> list[str]:
    """The tracked rate on every window and at the threshold, beside the classic model's rate."""
    scores, before = (scores_of([one.evidence for one in own]) for own in (ours, classic))
    bare = scores_of([one.without_acc or one.evidence for one in ours])
    return [
        f"{scores['tracked_error_all_bpm']:.1f}" if ours[0].without_acc else "",
        f"{bare['tracked_error_all_bpm']:.1f}",
        f"{scores['tracked_reported']:.0%}",
        f"{scores['tracked_error_bpm']:.1f}",
        f"{scores['tracked_far_off']:.1%}",
        f"{before['hr_error_bpm']:.1f} bpm ({before['hr_reported']:.0%})" if classic else "",
    ]


def interval_row(ours: list[Outcome], classic: list[Outcome], group: str) -> list[str]:
    """Precision at yield, of the reported intervals and of all that reach ``SURE``."""
    cells = []
    for is_chosen in (lambda t: t["ibi_ms"].notna(), lambda t: t["p_interval"] >= SURE):
        for own in (ours, classic):
            table = pd.concat(one.intervals for one in own)
            chosen = table[is_chosen(table)]
            heartbeats = sum(one.evidence.tables["beats"]["reference"].sum() for one in own)
            cell = f"{chosen['is_right'].mean():.1%}"
            if group.rstrip("*") in EXERCISE:
                cell += f" ({chosen['is_right'][~chosen['is_fault']].mean():.1%})"
            cells.append(f"{cell} / {chosen['is_right'].sum() / heartbeats:.0%}")
    return cells


def seen_row(ours: list[Outcome], classic: list[Outcome]) -> list[str]:
    """How changes between successive intervals follow the ECG's, at rest and in motion."""
    cells = []
    for in_motion in (False, True):
        for own in (ours, classic):
            table = pd.concat(one.intervals for one in own)
            rows = ((table["activity"] >= MOVING_G) == in_motion) & ~table["is_fault"]
            pairs = table.loc[rows, ["change_ms", "true_change_ms"]].dropna()
            correlation = pairs.corr(method="spearman").iloc[0, 1]
            cells.append(f"{correlation:.2f} ({len(pairs):,})" if len(pairs) >= 50 else "")
    return cells


def calibration_row(ours: list[Outcome]) -> list[str]:
    """Of ``p_hr``, and of ``p_interval`` where there are R peaks."""
    windows = pd.concat(one.evidence.tables["tracked_rate"] for one in ours)
    is_near = (windows["said"] - windows["truth"]).abs() <= TOLERANCE_BPM
    cells = calibration(windows["p_hr"], is_near)
    if ours[0].intervals is None:
        return [*cells, "", ""]
    intervals = pd.concat(one.intervals for one in ours)
    return cells + calibration(intervals["p_interval"], intervals["is_right"])


def print_tables(outcomes: dict[str, tuple[list[Outcome], list[Outcome]]]) -> None:
    """Print the four tables, from each group's outcomes under the default and classic recipes."""
    heads = ["error, with acceleration", "error, without", "reported", "their error", "far off"]
    rows = [[group, *rate_row(*both)] for group, both in outcomes.items()]
    print_table(["tracked rate", *heads, "classic `hr_bpm`"], rows)

    with_ecg = {g: both for g, both in outcomes.items() if both[0][0].intervals is not None}
    rows = [[group, *interval_row(*both, group)] for group, both in with_ecg.items()]
    print_table(
        ["precision at yield", "`ibi_ms`", "classic", "`p_interval` from 0.9", "classic"], rows
    )

    rows = [[group, *seen_row(*both)] for group, both in with_ecg.items()]
    print_table(["correlation (pairs)", "at rest", "classic", "in motion", "classic"], rows)

    heads = ["`p_hr` 0.8 to 0.9", "from 0.9", "`p_interval` 0.8 to 0.9", "from 0.9"]
    rows = [[group, *calibration_row(ours)] for group, (ours, _) in outcomes.items()]
    print_table(["said, observed", *heads], rows)


def main() -> None:
    """Score every group on people that the model never saw, and one on a device too."""
    outcomes = {}
    for group in GROUPS:
        own = [record for record in unseen.records() if unseen.in_group(record, group)]
        outcomes[group + "*" * (group in unseen.NEVER_SEEN)] = tuple(
            [
                examine(record, model)
                for record in own
                for model in unseen.models_for(record, recipe)
            ]
            for recipe in ("default", "classic")
        )
        if group == "troika":
            outcomes["troika*"] = tuple(
                [examine(record, unseen.model(f"{recipe}-troika")) for record in own]
                for recipe in ("default", "classic")
            )
        if group == "bami1":
            outcomes["bami1, sound R peaks"] = tuple(
                [without_faults(one) for one in own] for own in outcomes[group]
            )
    print_tables(outcomes)


if __name__ == "__main__":
    main()
