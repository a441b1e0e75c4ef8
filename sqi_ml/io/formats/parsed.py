"""Running one of ``io.parsers`` in a process of its own, within limits on its time and memory."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sqi_ml.errors import InputError, LimitError
from sqi_ml.extras import require
from sqi_ml.io import names
from sqi_ml.io.file import File
from sqi_ml.io.formats.variables import Variables, source_from_variables
from sqi_ml.io.parsers.findings import ANSWER, LEAST_SAMPLES
from sqi_ml.io.source import Source, damaged, is_disk_full

_MOST_PACKING = 1100  # deflate shrinks nothing further
_OWN_BYTES = 2**30  # for the interpreter and its libraries
_COPIES = 3
_OWN_SECONDS, _BYTES_PER_SECOND = 10, 2**18
_BUSY_MACHINE = 10  # the factor from processor time to time on the clock


def parsed_by(
    parser: str, library: str = "", parts: Callable[[Path], list[Path]] = lambda _: []
) -> Callable[[File], Source]:
    """The function that opens a format by way of its parser.

    Args:
        parser: The name of its module in ``io.parsers``.
        library: The module that it needs of the ``formats`` extra, if any.
        parts: Gives the other files that it reads.
    """

    def open_file(file: File) -> Source:
        if library:
            require("formats", library)
        warnings: list[str] = []
        variables, _ = _parse(parser, file, parts(file.path) if file.top else [], warnings)
        return source_from_variables(variables, file, warnings)

    return open_file


def sheet_as_text(workbook: File) -> tuple[File, str]:
    """The sheet that holds the recording, as a text file, and a sentence that says which it is."""
    found, folder = _parse("excel", workbook, [], [])
    every = [key[0] for key in found if key[1] == "file"]
    long = [name for name in every if found[name, "rows"] >= LEAST_SAMPLES]
    named = [name for name in long if any(map(names.says_ppg, found.get((name, "words"), [])))]
    sheets = named or long or [name for name in every if found[name, "rows"]]
    if not sheets:
        raise InputError("the workbook is empty. Export it again.")
    name = sheets[0]
    if len(sheets) > 1 or workbook.selection.offers("sheet", every):
        choices = [*sheets, *(other for other in every if other not in sheets)]
        name = workbook.selection.pick("sheet", choices, "several sheets may hold the recording")
    sheet = replace(workbook, path=folder / found[name, "file"], top=None)
    return sheet, f"The sheet {name!r} was read" + f", of {len(every)}" * (len(every) > 1) + "."


def _parse(
    parser: str, file: File, parts: Sequence[Path], warnings: list[str]
) -> tuple[Variables, Path]:
    """The file's variables, whose arrays are mapped from a temporary folder, and that folder."""
    size = sum(path.stat().st_size for path in (file.path, *parts) if path.is_file())
    file.limits.check_unpacked(size)
    file.limits.check_parser()
    most_bytes = min(file.limits.unpacked_bytes, _MOST_PACKING * size)
    seconds = _OWN_SECONDS + size // _BYTES_PER_SECOND
    out = file.cleanup.enter_context(
        TemporaryDirectory(prefix="sqi-ml-", ignore_cleanup_errors=True)
    )
    task = {
        "parser": parser,
        "path": str(file.path),
        "is_alone": file.top is None,
        "out": out,
        "most_bytes": most_bytes,
        "memory": _OWN_BYTES + _COPIES * most_bytes,
        "seconds": seconds,
    }
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    with suppress(subprocess.TimeoutExpired):
        status = subprocess.run(
            [sys.executable, "-P", "-m", "sqi_ml.io.parsers", json.dumps(task)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
            timeout=_BUSY_MACHINE * seconds,
            check=False,
        ).returncode
        if is_disk_full(failure := OSError(status, "The parser failed")):
            raise failure
    try:
        answer = json.loads(Path(out, ANSWER).read_bytes())
    except (OSError, ValueError):
        raise damaged("the file") from None
    if answer["problem"]:
        raise InputError(answer["problem"])
    if answer["is_too_large"]:
        file.limits.check_unpacked(most_bytes + 1)
        raise LimitError(
            "it lists far more than a file of its size can hold, so it may be damaged. Export it "
            "again, with the signals alone."
        )
    warnings += answer["warnings"]
    variables = {
        tuple(key): np.load(Path(out, v["file"]), "r") if isinstance(v, dict) else v
        for key, v in answer["variables"]
    }
    return variables, Path(out)
