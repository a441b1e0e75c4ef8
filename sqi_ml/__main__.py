"""The process of the ``sqi-ml`` command, which ``python -m sqi_ml`` starts too."""

import atexit
import os
import sys
from pathlib import Path

from sqi_ml.cli import main


def run() -> None:
    """Run the command line, and end the process.

    After ``assess``, Python would take every library apart, which costs about half as much as
    judging the pulses of a short file. That is skipped, unless another program has called this one.
    """
    try:
        main()
    except SystemExit as end:
        if end.code or sys.argv[1:2] != ["assess"] or not _is_the_whole_program():
            raise
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(0)


def _is_the_whole_program() -> bool:
    """Whether Python was started on this command, and not on a profiler, a notebook or the like."""
    started_on = sys.orig_argv[1 : 1 + len(sys.orig_argv) - len(sys.argv)]
    is_the_script = started_on == sys.argv[:1] and Path(sys.argv[0]).name == "sqi-ml"
    return is_the_script or started_on == ["-m", "sqi_ml"]


if __name__ == "__main__":
    run()
