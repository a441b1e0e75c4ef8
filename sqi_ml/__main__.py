"""The process of the ``sqi-ml`` command, which ``python -m sqi_ml`` starts too."""

import atexit
import os
import sys

from sqi_ml.cli import main


def run() -> None:
    """Run the command line, and end the process.

    After ``assess``, Python would take every library apart, which costs about half as much as
    judging the pulses of a short file. That is skipped unless a debugger or profiler is waiting.
    """
    try:
        main()
    except SystemExit as end:
        if end.code or sys.argv[1:2] != ["assess"] or sys.gettrace() or sys.getprofile():
            raise
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(0)


if __name__ == "__main__":
    run()
