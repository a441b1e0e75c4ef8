"""sqi-ml beside NeuroKit2, HeartPy and one filter pass, on the same real signal and one thread.

Each case runs in a process of its own, so that its peak memory is its own. Times are CPU time.
"""

import multiprocessing
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from scipy import signal
from tables import print_table

from sqi_ml import Recording, Signal, assess, read

DATA = Path(os.environ["SQI_ML_DATA"])
RUNS = 3


def repeated(real: Signal, hours: float) -> Signal:
    """A real signal, end to end until it is long enough."""
    count = round(hours * 3600 * real.fs)
    return Signal(np.resize(real.samples, (count, *real.samples.shape[1:])), real.fs)


def wrist(hours: float, acc: bool = False) -> Recording:
    """An E4 export at 64 Hz."""
    real = read(DATA / "e4/wesad/S2_E4_Data")
    return Recording(repeated(real.ppg, hours), repeated(real.acc, hours) if acc else None)


def finger(hours: float) -> Recording:
    """A bedside monitor's PPG at 125 Hz."""
    real = read(DATA / "perform_af/non_af_002.edf").ppg
    return Recording(repeated(Signal(real.samples[: 125 * 1200], real.fs), hours))


def night(hours: float) -> Recording:
    """Finger PPG and ECG, at 256 Hz."""
    real = read(DATA / "perform_af/non_af_002.edf")
    parts = (signal.resample_poly(s.samples[: 125 * 1200], 256, 125) for s in (real.ppg, real.ecg))
    ppg, ecg = (repeated(Signal(part, 256), hours) for part in parts)
    return Recording(ppg, ecg=ecg)


def filter_pass(recording: Recording) -> None:
    """The yardstick: a fourth-order band-pass, forward and backward."""
    sos = signal.butter(4, [0.5, 12], "bandpass", fs=recording.ppg.fs, output="sos")
    signal.sosfiltfilt(sos, recording.ppg.samples)


def peer(name: str, recording: Recording) -> None:
    """Run a peer on the PPG."""
    from peers import PEERS

    PEERS[name](recording.ppg.samples.copy(), recording.ppg.fs)


def measure(work: Callable, make: Callable, hours: float, runs: int) -> tuple[float, float]:
    """The best time in seconds, after a warm-up, and the process's peak memory in MB."""
    work(make(0.05))
    recording, times = make(hours), []
    for _ in range(runs):
        started = time.process_time()
        work(recording)
        times.append(time.process_time() - started)
    peak = next(row for row in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in row)
    return min(times), int(peak.split()[1]) / 1024


def working_mb(hours: float) -> tuple[float, float]:
    """The memory of the result, and the most that was in use beyond it and the input."""
    recording = wrist(hours)
    tracemalloc.start()
    result = assess(recording)
    kept, peak = tracemalloc.get_traced_memory()
    del result
    return kept / 2**20, (peak - kept) / 2**20


def with_threads(hours: float) -> tuple[float, float]:
    """The best wall times on one thread and on two, taken in turn."""
    recording, best_s = wrist(hours, acc=True), {1: np.inf, 2: np.inf}
    for threads in (1, 2) * RUNS:
        started = time.perf_counter()
        assess(recording, threads=threads)
        best_s[threads] = min(best_s[threads], time.perf_counter() - started)
    return best_s[1], best_s[2]


def apart(function: Callable, *arguments: object) -> tuple[float, float]:
    """Call a function in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def start_s(*command: str) -> float:
    """The best wall time of a command."""
    times = []
    for _ in range(7):
        started = time.perf_counter()
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    """Print two tables. Both sides of a ratio get the same number of runs."""

    def best(work: Callable, make: Callable, hours: float) -> tuple[float, float]:
        return apart(measure, work, make, hours, RUNS)

    def row(work: str, ours: tuple[float, ...], beside: str, other: tuple[float, ...]) -> list[str]:
        return [
            work,
            as_cell(*ours),
            f"{beside}: {as_cell(*other)}",
            times_as_fast(ours[0], other[0]),
        ]

    moving, neurokit = partial(wrist, acc=True), partial(peer, "NeuroKit2")
    of_wrist, of_finger = (best(neurokit, make, 2.4) for make in (wrist, finger))
    day, moving_day = (best(assess, make, 24) for make in (wrist, moving))
    classic = best(partial(assess, model="classic"), moving, 24)
    one_s, two_s = apart(with_threads, 24)
    rows = [
        row("2.4 h of wrist PPG at 64 Hz", best(assess, wrist, 2.4), "NeuroKit2", of_wrist),
        row("The same with acceleration", best(assess, moving, 2.4), "NeuroKit2", of_wrist),
        row("2.4 h of finger PPG at 125 Hz", best(assess, finger, 2.4), "NeuroKit2", of_finger),
        row("A day of wrist PPG", day, "HeartPy", best(partial(peer, "HeartPy"), wrist, 24)),
        row("A day of wrist PPG", day, "A filter pass", best(filter_pass, wrist, 24)),
        row("The same with acceleration", moving_day, "The classic model", classic),
        row("The same with `threads=2`, on the clock", (two_s,), "One thread", (one_s,)),
        row("Ten days, in one run", apart(measure, assess, wrist, 240, 1), "A day", day),
        row(
            "12 h of finger PPG and ECG at 256 Hz",
            best(assess, night, 12),
            "A filter pass",
            best(filter_pass, night, 12),
        ),
        row(
            "`sqi-ml --help`", (start_s("-m", "sqi_ml", "--help"),), "Python", (start_s("-c", ""),)
        ),
    ]
    print_table(["Work", "sqi-ml", "Beside", "sqi-ml is"], rows)
    sizes = [
        [f"{hours} h", *(f"{mb:.0f} MB" for mb in apart(working_mb, hours))] for hours in (24, 240)
    ]
    print_table(["Recording", "Its result", "Peak beyond the input and the result"], sizes)


def as_cell(seconds: float, *sizes_mb: float) -> str:
    """A time, and any size that was measured with it."""
    return ", ".join([f"{seconds:.2f} s", *(f"{mb:,.{int(mb < 100)}f} MB" for mb in sizes_mb)])


def times_as_fast(ours_s: float, other_s: float) -> str:
    """The ratio of two times, in words."""
    if ours_s < other_s:
        return f"{other_s / ours_s:.1f} times as fast"
    return f"{ours_s / other_s:.1f} times as slow"


if __name__ == "__main__":
    main()
