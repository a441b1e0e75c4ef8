"""BIDS physiological recordings: columns without a header, described by JSON sidecars."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from sqi_ml.errors import InputError
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Source, parsing
from sqi_ml.io.text import open_text
from sqi_ml.recording import check_rate

ENDINGS = ("_physio.tsv.gz", "_physio.tsv")

_LEVELS = 4  # data type, session, subject, dataset
_SIDECAR_BYTES = 2**20
_NO_SIDECAR = (
    "A BIDS file's columns and rate are in its _physio.json: keep or zip the two together."
)


def open_physio(path: Path, limits: Limits, top: Path | None) -> Source:
    """Open a recording with the sidecars that apply to it, looking no higher than ``top``."""
    about: dict[str, Any] = {}
    for sidecar in _sidecars(path, top) if top else []:
        with sidecar.open("rb") as file, parsing(sidecar.name):
            about |= json.loads(file.read(_SIDECAR_BYTES))
    if not about:
        return replace(open_text(path, limits), hint=_NO_SIDECAR)
    columns = about.get("Columns")
    if not (isinstance(columns, list) and columns and all(isinstance(c, str) for c in columns)):
        raise InputError("its sidecar has no list of names under Columns. Add it.")
    fs = check_rate(about["SamplingFrequency"]) if "SamplingFrequency" in about else None
    source = open_text(path, limits, names=columns)
    channels = [
        replace(channel, fs=channel.fs or fs, unit=_unit(about.get(channel.name)))
        for channel in source.channels
    ]
    return replace(source, channels=channels)


def _sidecars(path: Path, top: Path) -> list[Path]:
    """Sidecars whose entities the file shares, from the most general to the nearest."""
    entities = set(path.name.split("_")[:-1])
    found: list[Path] = []
    for folder in path.parents[:_LEVELS]:
        applying = [
            sidecar
            for sidecar in folder.glob("*physio.json")
            if sidecar.name.split("_")[-1] == "physio.json"
            and set(sidecar.name.split("_")[:-1]) <= entities
        ]
        found = sorted(applying, key=lambda sidecar: sidecar.name.count("_")) + found
        if folder == top or (folder / "dataset_description.json").exists():
            break
    return found


def _unit(description: object) -> str:
    return str(description.get("Units", "")) if isinstance(description, dict) else ""
