"""Which scoring file belongs to which recording, going by names. Nothing is guessed."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

_TAGS = re.compile(r"([-_. ](nsrr|profusion|events?|scoring|annotations?|hypnogram))+$")


@dataclass(frozen=True)
class Match:
    """A recording's scoring file, or why it has none although a name fits."""

    events: Path | None = None
    doubt: str = ""


def stem(recording: Path) -> str:
    """A recording's name without its extension."""
    return recording.name if recording.is_dir() else Path(recording.name.removesuffix(".gz")).stem


def candidates(recordings: Iterable[Path], files: Iterable[Path]) -> dict[Path, list[Path]]:
    """For each file, the nearest recordings whose name it bears. Other files are left out."""
    named = defaultdict(set)
    for recording in recordings:
        for name in (recording.name, stem(recording)):
            named[name.casefold()].add(recording)
    found = {}
    for file in files:
        name = file.stem.casefold()
        if fitting := named.get(name) or named.get(_TAGS.sub("", name)):
            found[file] = _nearest(file, fitting)
    return found


def match(owners: dict[Path, list[Path]]) -> dict[Path, Match]:
    """Settle ``candidates`` of scoring files into a match for each recording that they name."""
    offered = defaultdict(list)
    for file, recordings in owners.items():
        for recording in recordings:
            offered[recording].append(file)
    return {
        recording: _settle(_without_twin(_nearest(recording, files)), owners)
        for recording, files in offered.items()
    }


def _settle(files: list[Path], owners: dict[Path, list[Path]]) -> Match:
    if len(files) > 1:
        doubt = f"{_listed(files)} all fit its name"
    elif len(owners[files[0]]) > 1:
        doubt = f"{files[0].name} fits each of {_listed(owners[files[0]])}"
    else:
        return Match(files[0])
    return Match(doubt=f"No scoring was used: {doubt}. Choose in a manifest's events column.")


def _without_twin(files: list[Path]) -> list[Path]:
    """The NSRR publishes each scoring twice. Its own form has the harmonised event names."""
    own = [file for file in files if file.name.lower().endswith("-nsrr.xml")]
    rest = [file for file in files if not file.name.lower().endswith("-profusion.xml")]
    return rest if own else files


def _nearest(path: Path, others: Collection[Path]) -> list[Path]:
    """Those that share the most folders with ``path``."""
    for folder in path.parents:
        prefix = str(folder).rstrip(os.sep) + os.sep
        if inside := [other for other in others if str(other).startswith(prefix)]:
            return sorted(inside)
    return sorted(others)


def _listed(paths: list[Path]) -> str:
    return ", ".join(f"{path.parent.name}/{path.name}" for path in paths[:4])
