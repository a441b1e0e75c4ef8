"""The tables of docs/accuracy.md: sqi-ml on people that it never saw, beside its peers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import unseen
from peers import PEERS
from scipy import signal
from tables import print_table

from sqi_ml import Recording, Signal, assess
from sqi_ml.dsp.spans import nearest
from sqi_ml.evaluate.evidence import STEP_S, WINDOW_S, Evidence, gather_evidence
from sqi_ml.evaluate.pooling import pool
from sqi_ml.evaluate.run import assess_record
from sqi_ml.io.corpus import Record

RECIPES = {"sqi-ml": "default", "classic": "classic"}
WITH_ECG = ("troika", "bami1", "galaxy", "AF", "bidmc", "capnobase", "perform_af")
ROWS = {  # title: (format, the groups that it is shown for)
    "intervals, precision at yield": ("{interval_precision:.1%} / {interval_yield:.0%}", WITH_ECG),
    "beat F1": ("{beat_f1:.3f}", WITH_ECG),
    "heart rate, error in bpm on share": ("{hr_error_bpm:.1f} bpm ({hr_reported:.0%})", WITH_ECG),
    "artifacts, Dice and MCC": ("{artifact_dice:.3f}, {artifact_mcc:.3f}", ["troika"]),
    "basic quality, AUC": ("{segment_basic_auc:.3f}", ["bidmc", "e4_wrist"]),
    "high quality, AUC and MCC": (
        "{segment_high_auc:.3f}, {segment_high_mcc:.3f}",
        ["bidmc", "e4_wrist"],
    ),
    "usable time": ("{usable_share:.1%}", ["AF"]),
    "RMSSD, error in ms on share": (
        "{rmssd_error_ms:.1f} ms ({rmssd_reported:.0%})",
        ["capnobase", "bidmc", "galaxy", "bami1"],
    ),
    "breathing, error per minute on share": (
        "{breathing_error_bpm:.2f} ({breathing_reported:.0%})",
        ["capnobase", "bidmc"],
    ),
}
PEER_KINDS = ("stretches", "segments", "beats", "heart_rate")


def examine_peers(record: Record) -> dict[str, Evidence]:
    """Peers are given what sqi-ml must find out: an upright signal, with its gaps filled."""
    result = assess(record.read(ecg=False), "classic", window_s=WINDOW_S, step_s=STEP_S)
    ppg = result.recording.ppg
    known = np.flatnonzero(np.isfinite(ppg.samples))
    filled = np.interp(np.arange(len(ppg.samples)), known, ppg.samples[known])
    upright = -filled if result.summary["polarity"] == "inverted" else filled
    evidence = {}
    for name, run in PEERS.items():
        tables = gather_evidence(record, replace(result, pulses=run(upright, ppg.fs))).tables
        evidence[name] = Evidence(record, {k: tables[k] for k in PEER_KINDS if k in tables})
    return evidence


def accuracy() -> None:
    """Print every score, for every method. All get the one channel that a corpus names."""
    evidence = [
        {
            name: assess_record(record, *unseen.models_for(record, recipe))
            for name, recipe in RECIPES.items()
        }
        | examine_peers(record)
        for record in unseen.records()
        if record.corpus in unseen.FOLDERS
    ]

    def cell(method: str, group: str, form: str) -> str:
        own = [one[method] for one in evidence if unseen.in_group(one[method].record, group)]
        try:
            return form.format(**pool(own, has_high=True, in_detail=False)).replace("nan", "-")
        except KeyError:
            return ""

    methods = [*RECIPES, *PEERS]
    for title, (form, groups) in ROWS.items():
        rows = [[group, *(cell(method, group, form) for method in methods)] for group in groups]
        print_table([title, *methods], rows)


def noise() -> None:
    """Print how much of five minutes of noise passes: the worst of ten draws."""
    band = signal.butter(4, [0.7, 3], "bandpass", fs=64, output="sos")
    kinds: dict[str, Callable] = {
        "white": lambda x: x,
        "brown": np.cumsum,
        "0.7-3 Hz": lambda x: signal.sosfiltfilt(band, x),
        "one-bit": np.sign,
    }
    draws = np.random.default_rng(2024).standard_normal((10, 300 * 64))
    usable, tracked = [], []
    for make in kinds.values():
        summaries = [assess(Recording(Signal(make(x), 64))).summary for x in draws]
        usable.append(f"{max(one['basic_fraction'] for one in summaries):.1%}")
        tracked.append(f"{max(one['coverage']['tracked_fraction'] for one in summaries):.1%}")
    print_table(["noise", *kinds], [["usable time", *usable], ["with a tracked rate", *tracked]])


def invariance() -> None:
    """Print the share of verdicts that change with the form of the signal, on the E4 exports."""
    changes: dict[str, Callable] = {
        "gain x 1000": lambda x: Signal(1000 * x, 64),
        "offset 2,000,000": lambda x: Signal(x + 2e6, 64),
        "sign": lambda x: Signal(-x, 64),
        "256 Hz": lambda x: Signal(signal.resample_poly(x, 4, 1), 256),
    }
    changed = {name: [] for name in changes}
    for recording in (record.read() for record in unseen.records() if record.corpus == "e4_wrist"):
        before = assess(recording).pulses
        for name, change in changes.items():
            after = assess(replace(recording, ppg=change(recording.ppg.samples))).pulses
            twin = after.iloc[nearest(after["beat_s"].to_numpy(), before["beat_s"].to_numpy())]
            changed[name] += list(twin["quality"].to_numpy() != before["quality"].to_numpy())
    shares = [f"{np.mean(values):.2%}" for values in changed.values()]
    print_table(["change", *changes], [["verdicts that differ", *shares]])


if __name__ == "__main__":
    noise()
    invariance()
    accuracy()
