"""The tables of docs/morphology.md: the points against people's marks, the peak, and the time."""

import os
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from tables import print_table

import sqi_ml
from sqi_ml.io.corpus import read_corpus

DATA = Path(os.environ["SQI_ML_DATA"])
MARKS = {"onset": "on", "peak": "sp", "notch": "dn", "end": "off"}
MARKS |= {name: name for name in (*"uvwabcdef", "p1", "p2")}
JUMP_S = 0.05


def errors_against_marks() -> pd.DataFrame:
    """For each marked pulse and point, our time less the mark in ms; infinite if we give none."""
    clips, marks = np.load(DATA / "clips/ppgbp.npy"), pd.read_csv(DATA / "clips/ppgbp.csv")
    rows = []
    for samples, (_, marked) in zip(clips, marks.iterrows(), strict=True):
        recording = sqi_ml.Recording(sqi_ml.Signal(samples, 1000))
        table = sqi_ml.assess(recording, morphology=True).morphology
        ours = table[table["beat_s"].between(marked["on_s"], marked["sp_s"])]
        ours = ours.head(1).filter(regex="_s$").max().fillna(np.inf)
        rows.append({n: 1000 * (ours[f"{n}_s"] - marked[f"{m}_s"]) for n, m in MARKS.items()})
    return pd.DataFrame(rows)


def points(errors_ms: pd.DataFrame) -> None:
    """Every third clip was kept aside while the rules were chosen."""
    is_aside = errors_ms.index % 3 == 2
    rows = []
    for point, of_all in errors_ms.items():
        row = [point]
        for errors in (of_all[~is_aside].dropna().abs(), of_all[is_aside].dropna().abs()):
            given = errors[np.isfinite(errors)]
            row += [f"{given.mean():.1f} ms", f"{len(given)} of {len(errors)}"]
        rows.append(row)
    print_table(["point", "error, clips in view", "given", "error, clips aside", "given"], rows)


def jumps() -> None:
    """How often the peak moves by over 50 ms against the upstroke, from one pulse to the next."""
    groups = {"e4": [sqi_ml.read(path) for path in sorted(DATA.glob("e4/*/S*"))]}
    for corpus in ("galaxy", "dalia", "fatigueset", "welltory", "bidmc", "capnobase", "perform_af"):
        groups[corpus] = [record.read(ecg=False) for record in read_corpus(DATA / corpus).records]
    rows = []
    for name, recordings in groups.items():
        moves_s = []
        for recording in recordings:
            pulses = sqi_ml.assess(recording).pulses
            delay_s = (pulses["peak_s"] - pulses["beat_s"]).where(pulses["quality"] == "excellent")
            moves_s += list(delay_s.diff().dropna().abs())
        rows.append([name, f"{len(moves_s):,}", f"{np.mean(np.array(moves_s) > JUMP_S):.2%}"])
    print_table(["recordings", "successive excellent pulses", "jumps"], rows)


def cost() -> None:
    """The time of ``assess`` with morphology over that without, on two hours of usable pulses."""
    rows = []
    ppg = read_corpus(DATA / "capnobase").records[0].read(ecg=False).ppg
    for fs in (64, 300, 1000):
        time_s = np.arange(7200 * fs) / fs % ppg.end_s
        samples = np.interp(time_s, np.arange(len(ppg.samples)) / ppg.fs, ppg.samples)
        recording, row = sqi_ml.Recording(sqi_ml.Signal(samples, fs)), [f"{fs} Hz"]
        for model in ("default", "classic"):
            best_s = {False: np.inf, True: np.inf}
            for morphology in (False, True) * 3:
                start = time.process_time()
                sqi_ml.assess(
                    recording, model if model == "classic" else None, morphology=morphology
                )
                best_s[morphology] = min(best_s[morphology], time.process_time() - start)
            row.append(f"{best_s[True] / best_s[False]:.2f}")
        rows.append(row)
    print_table(["finger PPG at", "default model", "classic model"], rows)


if __name__ == "__main__":
    points(errors_against_marks())
    jumps()
    cost()
