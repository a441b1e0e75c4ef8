"""Writing the folder of one result, whole or not at all. ``saved_result`` reads it back.

It holds a CSV for each table, ``summary.json`` and usually ``report.html``. The summary is written
last and lists the other files, so a folder that has one is complete.
"""

import gzip
import io
from pathlib import Path

import orjson

from sqi_ml.assessment import Assessment
from sqi_ml.errors import InputError
from sqi_ml.io.csv_tables import write_csv
from sqi_ml.io.output import staged, write_json
from sqi_ml.report.downloads import Download, downloads
from sqi_ml.report.page import render

SUMMARY = "summary.json"
LONG_TABLES = ("pulses", "windows", "heartbeats", "pat", "morphology")
"""Those that ``compress`` writes as ``.csv.gz``."""

_PAGE = "report.html"
_GZIP_LEVEL = 6


def save_result(result: Assessment, folder: Path, *, report: bool, compress: bool) -> None:
    """Replace the result in a folder, unless that would replace one of its own inputs."""
    in_page = downloads(result) if report else []
    page = _page(result, in_page) if report else None
    formatted = {one.name: one.gzipped for one in in_page}
    stale = _earlier_files(folder)
    with staged(
        folder, stale=stale, inputs=filter(None, result._input_paths()), last=SUMMARY
    ) as scratch:
        for name, table in result.tables.items():
            with _csv_file(scratch, name, compress=compress and name in LONG_TABLES) as file:
                if gzipped := formatted.get(name):  # unpacking is far quicker than formatting again
                    file.write(gzip.decompress(gzipped))
                else:
                    write_csv(table, file)
        if page is not None:
            (scratch / _PAGE).write_text(page, encoding="utf-8")
        files = sorted(path.name for path in scratch.iterdir())
        write_json(result.summary | {"files": files}, scratch / SUMMARY)


def _csv_file(folder: Path, name: str, *, compress: bool) -> io.BufferedIOBase:
    if compress:
        return gzip.GzipFile(folder / f"{name}.csv.gz", "wb", _GZIP_LEVEL, mtime=0)
    return (folder / f"{name}.csv").open("wb")


def _page(result: Assessment, in_page: list[Download]) -> str:
    if "sleep" in result.summary:  # what a night needs takes a while to import
        from sqi_ml.report.sleep import render_night
        from sqi_ml.sleep import Night

        if isinstance(result, Night):
            return render_night(result, downloads=lambda: in_page)
    if result.recording is None:
        raise InputError(
            "A report shows the waveform, which a loaded result lacks. Save with report=False, or "
            "load it with sqi_ml.load_result(folder, recording=sqi_ml.read(path))."
        )
    return render(result, downloads=lambda: in_page)


def _earlier_files(folder: Path) -> list[str]:
    """What an earlier result in this folder wrote. No other file is ever removed."""
    try:
        listed = orjson.loads((folder / SUMMARY).read_bytes())["files"]
        return [path.name for path in folder.iterdir() if path.name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []
