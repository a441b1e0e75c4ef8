"""Install the built wheel, with no extras, outside the checkout, and use it as a newcomer would."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]


def run(*command: object, cwd: Path, expect: int = 0) -> str:
    """Run a command and return its standard error."""
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    if done.returncode != expect:
        sys.exit(f"{command} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stderr


def check_export(command: Path, export: Path, work: Path) -> None:
    """Compare heart rates with the device's own, over the intervals that the device trusts."""
    run(command, "assess", export, "--out", "out", cwd=work)
    pulses = pd.read_csv(work / "out/pulses.csv").dropna(subset="hr_bpm")
    device = pd.read_csv(export / "IBI.csv", skiprows=1, names=["beat_s", "ibi_s"])
    both = pd.merge_asof(device, pulses, on="beat_s", direction="nearest", tolerance=1.0).dropna(
        subset="hr_bpm"
    )
    ours, theirs = both["hr_bpm"].median(), (60 / device["ibi_s"]).median()
    count = json.loads((work / "out/summary.json").read_text())["n_pulses"]
    print(f"{export.name}: {count} pulses; median {ours:.1f} bpm, and the device's {theirs:.1f}")
    if not abs(ours - theirs) <= 2:
        sys.exit("The heart rates differ by more than 2 bpm.")


def main() -> None:
    """Build, install and check."""
    data = Path(os.environ["SQI_ML_DATA"]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        pip, command = work / "venv/bin/pip", work / "venv/bin/sqi-ml"
        venv.create(work / "venv", with_pip=True)
        run(pip, "wheel", "--no-deps", ROOT, cwd=work)
        run(pip, "install", "-c", ROOT / "requirements/dev.txt", *work.glob("*.whl"), cwd=work)
        for export in ("wesad/S2_E4_Data", "stress_predict/S01"):
            check_export(command, data / "e4" / export, work)
        if "[train]" not in run(command, "train", data / "troika", cwd=work, expect=2):
            sys.exit("A command whose extra is missing must print the install line.")


if __name__ == "__main__":
    main()
