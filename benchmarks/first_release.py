"""Today's sqi-ml beside its first release, in turn and with the same Python and libraries.

The release is taken from the git history. Its model is today's classic one, which has no networks.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cohort import simulate
from speed import DATA, as_cell, times_as_fast, wrist
from tables import print_table

RELEASE = "3a4d0be"
TODAY = Path(__file__).resolve().parents[1]
PACKAGES = ("sqi_ml", "models", "training", "serving")
A_DAY = """
from functools import partial
from speed import assess, measure, wrist
print(*measure(assess, partial(wrist, acc=True), 24, 1))
"""


def python(sources: Path, *arguments: object) -> str:
    """What Python prints, when it finds sqi-ml in this folder."""
    folders = [sources, *(sources / name for name in PACKAGES[1:]), TODAY / "benchmarks"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=sources, env=environment, text=True)


def unpack_release(folder: Path) -> Path:
    """Write the release's sources, and compile both versions as an installation would."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, *PACKAGES], cwd=TODAY)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for sources in (folder, TODAY):
        for package in PACKAGES:
            compileall.compile_dir(sources / package, quiet=1)
        used = python(sources, "-c", "import sqi_ml; print(sqi_ml.__file__)")
        if not Path(used.strip()).is_relative_to(sources):
            sys.exit(f"Python takes sqi-ml from {used.strip()}, not from {sources}.")
    return folder


def a_day(sources: Path) -> list[float]:
    """The CPU time of ``assess``, and the process's peak memory in MB."""
    return list(map(float, python(sources, "-c", A_DAY).split()))


def a_command(file: Path, sources: Path) -> list[float]:
    """The time on the clock of ``sqi-ml assess``, with its start and its report."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        python(sources, "-m", "sqi_ml", "assess", file, "--out", Path(out, "result"))
        return [time.perf_counter() - started]


def a_night(folder: Path, flags: list[str], sources: Path) -> list[float]:
    """The time that a cohort's worker takes over one night, and its results in MB."""
    with tempfile.TemporaryDirectory() as scratch:
        out, own_flags = Path(scratch, "cohort"), flags if sources == TODAY else []
        python(sources, "-m", "sqi_ml", "cohort", folder, "--out", out, "--workers", 1, *own_flags)
        (night,) = pd.read_parquet(out / "cohort.parquet").itertuples()
        if night.status != "ok":
            sys.exit(f"The night failed: {night.cause}")
        return [night.work_s, sum(f.stat().st_size for f in out.glob("recordings/*/*")) / 1e6]


def write_wrist_csv(path: Path) -> Path:
    """Eight minutes of an E4's PPG, with a column of times."""
    ppg = wrist(8 / 60).ppg
    table = pd.DataFrame({"time_s": np.arange(len(ppg.samples)) / ppg.fs, "ppg": ppg.samples})
    table.to_csv(path, index=False)
    return path


def compare(release: Path, work: Callable[[Path], list[float]], runs: int) -> list[str]:
    """The best run of each version, and the ratio of their times."""
    both = [(work(TODAY), work(release)) for _ in range(runs)]
    today, before = map(min, zip(*both, strict=True))
    return [as_cell(*today), as_cell(*before), times_as_fast(today[0], before[0])]


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as scratch:
        top = Path(scratch).resolve()
        release, night = unpack_release(top / "release"), simulate(top / "night", 1, 600)
        finger = sorted((DATA / "capnobase").glob("*.edf"))[0]
        small = ["--compress", "--no-report"]
        cases = {
            "A day with acceleration, and the peak memory": (a_day, 3),
            "`sqi-ml assess` on 8 minutes of wrist PPG in a CSV file": (
                partial(a_command, write_wrist_csv(top / "wrist.csv")),
                7,
            ),
            "The same on finger PPG and ECG in an EDF file": (partial(a_command, finger), 7),
            "A scored night of 10 hours in a cohort, and its results": (
                partial(a_night, night, []),
                2,
            ),
            f"The same with `{' '.join(small)}`": (partial(a_night, night, small), 1),
        }
        rows = [[name, *compare(release, *case)] for name, case in cases.items()]
    print_table(["Work", "Today", "The first release", "Today is"], rows)


if __name__ == "__main__":
    main()
