"""Preloaded into test workers: it kills them, or holds them halfway through writing."""

import os
import signal
import time
from pathlib import Path


def dask_setup(worker):
    from sqi_ml.cohort import job

    save = job.save

    def troubled(result, folder, **options):
        save(result, folder, **options)
        if result.recording.name == "fatal.csv":
            os.kill(os.getpid(), signal.SIGKILL)
        marker = Path(folder.parents[3], f"{result.recording.name}.held")
        if result.recording.name.startswith("slow") and not marker.exists():
            (folder / "pulses.csv").write_text("half")
            marker.with_suffix(".new").write_text(str(os.getpid()))
            marker.with_suffix(".new").rename(marker)
            time.sleep(120)

    job.save = troubled
