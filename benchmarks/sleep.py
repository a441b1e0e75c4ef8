"""The tables of docs/sleep.md. Name any of planted, false, fit and night to run only those."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from tables import print_table

from sqi_ml import Recording, Signal, read
from sqi_ml.simulate import Simulation
from sqi_ml.simulate.night import NightSimulation, Planted
from sqi_ml.sleep.arousals import DIRECTIONS, UNITS
from sqi_ml.sleep.frequency_amplitude import FrequencyAmplitude
from sqi_ml.sleep.step_fit import fit_steps

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.sleep.oracles import errors, plain_residual, planted_arousals

RISE, FALL = 0.2, 0.35


@cache
def signals() -> dict[str, list[Signal]]:
    """Twenty minutes of PPG from each subject."""
    folder = Path(os.environ["SQI_ML_DATA"]) / "perform_af"
    simulations = (Simulation(1200, 256, None, hr_bpm=bpm, seed=bpm) for bpm in range(50, 91, 10))
    return {
        "simulated": [simulation.run().recording.ppg for simulation in simulations],
        "real, not AF": [read(path).ppg for path in sorted(folder.glob("non_af_*.edf"))],
        "real, AF": [read(path).ppg for path in sorted(folder.glob("af_*.edf"))],
    }


def _arousals(ppgs: list[Signal], rise: float, fall: float) -> pd.DataFrame:
    tables = (planted_arousals(ppg, rise, fall, seed) for seed, ppg in enumerate(ppgs))
    return pd.concat(tables, ignore_index=True)


def planted() -> None:
    """Delay and magnitude against the truth. A response that is not found counts as a miss."""
    rows = []
    for source, ppgs in signals().items():
        arousals = _arousals(ppgs, RISE, FALL)
        for name in DIRECTIONS:
            delay_s, size = errors(arousals, name)
            by_fit = arousals[f"{name}_fit_magnitude{UNITS[name]}"] / arousals[f"true_{name}"] - 1
            delays = f"{delay_s.median():+.2f} s", f"{(delay_s.abs() <= 0.5).mean():.0%}"
            sizes = f"{size.median():+.0%}", f"{(size.abs() <= 0.1).mean():.0%}"
            found = len(arousals), f"{delay_s.notna().mean():.0%}"
            rows.append([source, name, *found, *delays, *sizes, f"{by_fit.median():+.0%}"])
    header = ["signal", "response", "planted", "found", "delay error", "within 0.5 s"]
    print_table([*header, "magnitude error", "within 10%", "fit's magnitude error"], rows)


def false() -> None:
    """How often a response is found where nothing was planted."""
    rows = []
    for source, ppgs in signals().items():
        included = _arousals(ppgs, 0, 0).query("included")
        for quality, own in (
            ("all", included),
            ("not `bad_signal`", included.query("~bad_signal")),
        ):
            shares = (f"{own[f'{name}_response'].mean():.0%}" for name in DIRECTIONS)
            rows.append([source, quality, len(own), *shares])
    print_table(["signal", "windows", "n", *DIRECTIONS], rows)


def fit() -> None:
    """Our fit against the paper's, on a window of each real subject, every other one planted."""
    ratios, ours_s, plain_s = [], 0.0, 0.0
    for n, ppg in enumerate([*signals()["real, not AF"], *signals()["real, AF"]]):
        response = Planted(np.array([304.0]), np.array([313.0]), RISE * (n % 2), FALL * (n % 2))
        recording = Recording(response.into(ppg, 400))
        if not (window := FrequencyAmplitude.between(recording, 290, 313 + n % 13)):
            continue
        t = window.time_s - 300
        for y in (window.frequency, window.amplitude):
            start = time.process_time()
            ours = np.sum((fit_steps(t, y)(t) - y) ** 2)
            middle = time.process_time()
            ratios.append(ours / plain_residual(t, y))
            ours_s, plain_s = ours_s + middle - start, plain_s + time.process_time() - middle
    counts = len(ratios), np.sum(np.array(ratios) <= 1.0001), np.sum(np.array(ratios) < 0.99)
    times = (f"{1000 * seconds / len(ratios):,.0f} ms" for seconds in (ours_s, plain_s))
    header = ["fits", "residual as low", "over 1% lower", "worst ratio", "ours", "27 starts"]
    print_table(header, [[*counts, f"{max(ratios):.4f}", *times]])


def night() -> None:
    """The whole command, report included, on 10 hours at 256 Hz with 200 arousals."""
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        simulation = NightSimulation(36_000, 256, 200)
        # A child starts with its parent's peak memory, so the night is made elsewhere.
        edf, xml = pool.submit(simulation.write, Path(folder), "night").result()
        command = [sys.executable, "-m", "sqi_ml", "sleep", edf, "--events", xml, "--out", folder]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        wall_s, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        events = pd.read_csv(Path(folder) / "events.csv")
    dips = events["pat_change_after_percent"].dropna()
    cost = f"{used.ru_utime + used.ru_stime:.1f} s", f"{wall_s:.1f} s", f"{used.ru_maxrss >> 10} MB"
    row = [*cost, f"{dips.min():.1f}% to {dips.max():.1f}%"]
    print_table(["CPU", "wall", "peak memory", f"{len(dips)} PAT dips of 10%"], [row])


if __name__ == "__main__":
    for part in (night, planted, false, fit):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
