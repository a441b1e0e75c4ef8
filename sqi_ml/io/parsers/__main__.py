"""Run one parser. The arguments come as a JSON object, and the answer goes into a folder."""

import json
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from sqi_ml.errors import InputError
from sqi_ml.io.parsers.findings import Findings, TooLargeError


def main(
    parser: str, path: str, is_alone: bool, out: str, most_bytes: int, memory: int, seconds: int
) -> None:
    """Any error but those of the answer ends the process, and means that the file is damaged.

    A full disk may leave no room for an answer, so the exit status is an ``OSError``'s number.
    """
    module = import_module(f"sqi_ml.io.parsers.{parser}")
    if sys.platform != "win32":
        import resource

        limits = {resource.RLIMIT_DATA: memory, resource.RLIMIT_CPU: seconds}
        for kind, limit in (limits | {resource.RLIMIT_CORE: 0}).items():
            with suppress(ValueError, OSError):  # the system's own limit is lower
                resource.setrlimit(kind, (limit, limit))
    findings = Findings(Path(out), most_bytes, is_alone=is_alone)
    try:
        _answer(module.parse, Path(path), findings)
    except OSError as error:
        sys.exit(error.errno or 1)


def _answer(parse: Callable[[Path, Findings], None], path: Path, findings: Findings) -> None:
    try:
        parse(path, findings)
        findings.save()
    except InputError as error:
        findings.save(problem=str(error))
    except (TooLargeError, MemoryError):
        findings.save(is_too_large=True)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
