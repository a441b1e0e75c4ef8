"""Putting the tables of one recording, each timed by its own column, on one time base."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sqi_ml.io import names
from sqi_ml.io.source import Channel, Source
from sqi_ml.recording import MAX_DURATION_S


def joined(
    sources: Sequence[Source], main: Source, is_ppg: Callable[[str], bool] = names.says_ppg
) -> Source:
    """The channels of several tables that one clock has stamped, from the earliest PPG on.

    Which PPG is asked for must not move second 0, to which epochs and other signals are tied.

    Args:
        sources: The tables. Of those that start together, the first leads.
        main: The one with the PPG that is wanted. No table from another time can displace it.
        is_ppg: Whether a channel of this name is a PPG.
    """
    if len(sources) == 1:
        return main
    lead_s = {
        source: _seconds_later(main, source)
        for source in sources
        if source is main or any(is_ppg(channel.name) for channel in source.channels)
    }
    first = max((one for one in lead_s if lead_s[one] <= MAX_DURATION_S), key=lead_s.__getitem__)
    channels: list[Channel] = []
    warnings: list[str] = []
    starts_s = {}
    for source in dict.fromkeys([first, *sources]):
        later_s = _seconds_later(source, first)
        if abs(later_s) > MAX_DURATION_S:
            warnings.append(f"Left out, as from another time: {names.listed(source.channels)}.")
            continue
        channels += [replace(one, start_s=one.start_s + later_s) for one in source.channels]
        warnings += source.warnings
        starts_s[source] = later_s
    explanations = _explained(sources, starts_s)
    if any(starts_s.values()):
        explanations.append(f"Second 0 is the start of {names.listed(first.channels)}.")
    return replace(first, channels=channels, warnings=warnings, explanations=explanations)


def _explained(sources: Sequence[Source], starts_s: Mapping[Source, float]) -> list[str]:
    """How each table was read. A sentence that is not true of all of them names its signals."""
    subjects: dict[str, list[Channel]] = {}
    for source in sources:
        start_s = round(starts_s.get(source, 0), 3)
        start = [f"The first row is at {start_s:.10g} s."] if start_s else []
        for text in dict.fromkeys([*source.explanations, *start]):
            subjects.setdefault(text, []).extend(source.channels)
    count = sum(len(source.channels) for source in sources)
    return [
        text if len(channels) == count else f"For {names.listed(channels)}: {text}"
        for text, channels in subjects.items()
    ]


def _seconds_later(other: Source, main: Source) -> float:
    """How long after ``main`` a source starts. A local time is taken to be in the other's zone."""
    if main.clock_s is None or other.clock_s is None:
        return 0.0
    later_s = other.clock_s - main.clock_s
    if main.has_local_stamps != other.has_local_stamps:
        later_s += _utc_offset_s(other) - _utc_offset_s(main)
    return later_s


def _utc_offset_s(source: Source) -> float:
    offset = source.start_time.utcoffset() if source.start_time else None
    return offset.total_seconds() if offset else 0.0
