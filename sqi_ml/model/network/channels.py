"""Settling which PPG channels the networks read, which way up each is, and which comes first.

Each channel is tried both ways up on excerpts from across the recording. Shapes and amplitudes are
measured on the first channel alone, so it should be the one that shows the pulse most clearly. A
lone channel needs only its polarity, which two clean excerpts can settle.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.detect.polarity import MOST_UPRIGHTNESS, uprightness
from sqi_ml.detect.waveform import FS, grid_length, prepare
from sqi_ml.model.network.graphs import Graphs, rows_of, sureness
from sqi_ml.model.network.inputs import DECIMATION
from sqi_ml.model.network.turns import SURE_CLARITY, SURE_ODDS, BothWays
from sqi_ml.model.scorer import Channels, ChannelSigns
from sqi_ml.options import Polarity
from sqi_ml.recording import Recording, Signal

_EXCERPT, _EXCERPTS = round(60 * FS), 8
_CLEARLY_BETTER, _FAR_BETTER = 1.15, 5  # times the sureness of the recording's own PPG
_SAME_SPAN_S = 2.0
_LEAST_SHARED = 320  # samples of the beat map: 10 s
_IN_STEP = 0.3  # the correlation of two channels' beat maps
_CLEAR_ENOUGH = 0.2  # the sureness from which a channel's beats can vouch for another's
_SKEW_WEIGHT = 3.0  # brings the classic measure of polarity to the scale of the network's log odds
_MOST_BY_SKEW = _SKEW_WEIGHT * MOST_UPRIGHTNESS
_TWO_PLACES = (0.25, 0.75)  # of the way through the recording
_CLEAR_BEYOND_DOUBT = 0.75 * SURE_CLARITY


@dataclass(frozen=True, eq=False)
class _Tried:
    """A channel on the excerpts.

    Attributes:
        ppg: The channel.
        inverted: Whether it seems to point down.
        beat_maps: As given, and turned over.
        known: False in its gaps.
        is_lookalike: Whether it seems to be a machine's signal or an ECG.
        upright: The evidence that it points up, as ``ChannelSigns`` has it.
    """

    ppg: Signal
    inverted: bool
    beat_maps: tuple[Floats, Floats]
    known: Bools
    is_lookalike: bool
    upright: float

    @property
    def beat_map(self) -> Floats:
        return self.beat_maps[self.inverted]

    @property
    def sureness(self) -> float:
        return 0.0 if self.is_lookalike else float(sureness(self.beat_map).mean())


def choose_channels(graphs: Graphs, recording: Recording, polarity: Polarity) -> Channels:
    """Put the clearest channel first, and turn each other one so that its beats agree with it.

    A channel whose beats fall elsewhere, as at another site of the body, would blur them and is
    left out. A stated polarity holds for the recording's own PPG, which then stays first unless it
    is next to useless.
    """
    if not recording.extra_ppg:
        if polarity != "auto":
            return Channels(recording, polarity == "inverted")
        if (inverted := _is_inverted_beyond_doubt(graphs, recording)) is not None:
            return Channels(recording, inverted)
    tried = _try_each(graphs, recording, needs_evidence=False)
    if polarity != "auto":
        tried[0] = replace(tried[0], inverted=polarity == "inverted")
    own, margin = tried[0], _CLEARLY_BETTER if polarity == "auto" else _FAR_BETTER
    better = [one for one in tried if one.sureness > margin * own.sureness]
    leader = max(better, key=lambda one: one.sureness, default=own)
    # A channel that covers another time cannot come first, but its rhythm is still followed.
    main = leader if _span_alike(leader.ppg, own.ppg) else own
    others = [one for one in tried if one is not main]
    further = [(one.ppg, way) for one in others if (way := _in_step(one, leader)) is not None]
    chosen = replace(recording, ppg=main.ppg, extra_ppg=tuple(one.ppg for one in others))
    return Channels(chosen, main.inverted, tuple(further))


def weigh_channels(graphs: Graphs, recording: Recording) -> ChannelSigns:
    """The same evidence from one short stretch, without the choice."""
    tried = _try_each(graphs, recording, needs_evidence=True)
    agreement = np.eye(len(tried))
    for (row, one), (column, other) in combinations(enumerate(tried), 2):
        channel, leader = sorted((one, other), key=lambda each: each.sureness)
        way = _in_step(channel, leader)
        is_alike = 0 if way is None else 1 if way == leader.inverted else -1
        can_tell = leader.sureness >= _CLEAR_ENOUGH and channel.known.any()
        agreement[row, column] = agreement[column, row] = is_alike if can_tell else np.nan
    upright, clarity = np.array([(one.upright, one.sureness) for one in tried]).T
    return ChannelSigns(upright, clarity, agreement)


def _is_inverted_beyond_doubt(graphs: Graphs, recording: Recording) -> bool | None:
    """Whether the PPG points down, if two excerpts far apart both leave no doubt; otherwise None.

    That spares most clean recordings the other excerpts. The two lie half the recording apart, so
    if the PPG turns over once, they either disagree or speak for the greater part of it.
    """
    length, ways = grid_length(recording), set()
    if length < _EXCERPT * _EXCERPTS // 2:  # trying all of it costs little more
        return None
    for share in _TWO_PLACES:
        first = DECIMATION * int(share * (length - _EXCERPT) / DECIMATION)
        both = BothWays.of(graphs, rows_of([prepare(recording, first, first + _EXCERPT)])[0])
        if both.clarity.mean() < _CLEAR_BEYOND_DOUBT or abs(both.mean_odds) <= _MOST_BY_SKEW:
            return None
        ways.add(both.mean_odds < 0)
    return ways.pop() if len(ways) == 1 else None


def _span_alike(one: Signal, other: Signal) -> bool:
    return max(abs(one.start_s - other.start_s), abs(one.end_s - other.end_s)) <= _SAME_SPAN_S


def _in_step(channel: _Tried, leader: _Tried) -> bool | None:
    """Whether the channel agrees with the leader when turned over; None if it never does."""
    both = channel.known & leader.known
    if both.sum() < min(_LEAST_SHARED, channel.known.sum() / 2):  # then it cannot blur the leader
        return channel.inverted
    if not both.any():
        return None
    as_given, turned = (_correlation(leader.beat_map[both], m[both]) for m in channel.beat_maps)
    return turned > as_given if max(as_given, turned) > _IN_STEP else None


def _try_each(graphs: Graphs, recording: Recording, *, needs_evidence: bool) -> list[_Tried]:
    """Try every channel. Unless ``needs_evidence``, only the sign of their ``upright`` is right."""
    channels = recording.ppg, *recording.extra_ppg
    return [_try(graphs, recording, ppg, needs_evidence) for ppg in channels]


def _try(graphs: Graphs, recording: Recording, ppg: Signal, needs_evidence: bool) -> _Tried:
    length = grid_length(recording)
    count = int(np.clip(length // _EXCERPT, 1, _EXCERPTS))
    firsts = DECIMATION * np.linspace(0, max(length - _EXCERPT, 0) // DECIMATION, count).astype(int)
    waves = [prepare(recording, at, min(at + _EXCERPT, length), ppg=ppg) for at in firsts]
    rows = np.hstack([rows_of([wave])[0] for wave in waves])
    both = BothWays.of(graphs, rows)
    # The network and the classic measure are each unsure of different recordings: both have a say.
    upright = both.mean_odds
    # Where only the sign is needed, the second is skipped if it cannot change that.
    if needs_evidence or abs(upright) <= _MOST_BY_SKEW:
        upright += _SKEW_WEIGHT * uprightness(recording, ppg)
    known = np.hstack([wave.known[::DECIMATION] for wave in waves])
    beat_maps = both.as_given[: len(known)], both.turned[: len(known)]
    evidence = np.clip(upright / SURE_ODDS, -1, 1) * both.clarity.mean() / SURE_CLARITY
    return _Tried(ppg, bool(upright < 0), beat_maps, known, both.is_lookalike, float(evidence))


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(one @ other / (np.sqrt((one @ one) * (other @ other)) + 1e-12))
