"""Which way up the pulses of each moment point, and when a PPG turns over in mid-recording.

That happens when files are joined, or a device changes its mode. Inverted pulses still look usable,
but their foot is taken for their peak, which moves PAT by a large part of a beat.
"""

from dataclasses import dataclass, replace

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.detect.waveform import FS, grid_length, prepare
from sqi_ml.dsp.segments import best_stretches
from sqi_ml.model.network import inputs
from sqi_ml.model.network.graphs import Graphs, rows_of, sureness
from sqi_ml.model.scorer import Channels
from sqi_ml.recording import Signal
from sqi_ml.threads import map_parts

_STEP_S = 0.5  # between the beat network's answers on polarity
SURE_ODDS, SURE_CLARITY = 12, 0.4  # those of a clean finger pulse
_COST_OF_A_TURN_S = 7.0  # in seconds of such pulses that point the other way
_NEUTRAL_ODDS = 2.0  # the beat network's prior, which it gives where it sees no pulses
_SUSPICIOUS_ODDS, _COST_OF_SUSPICION = 1.0, 10.0
_CHUNK_S = 300


@dataclass(frozen=True, eq=False)
class BothWays:
    """What the networks say of a channel as it is given, and turned over.

    Attributes:
        as_given: The one beat map.
        turned: The other.
        upright_odds: For each half second, the log odds that the pulses point up as given.
        clarity: How much each of those counts. Steps and machines have no right way up, and a
            runner's pulses are nearly symmetric, so only clear pulses count.
        is_lookalike: Whether most of it is a machine's signal or an ECG, either way up.
    """

    as_given: Floats
    turned: Floats
    upright_odds: Floats
    clarity: Floats
    is_lookalike: bool

    @classmethod
    def of(cls, graphs: Graphs, rows: Floats) -> "BothWays":
        """From a channel's ``rows_of``."""
        ways = rows, rows * inputs.TURN_OVER
        (as_given, odds), (turned, turned_odds) = map(graphs.beats, ways)
        sources = np.array([graphs.source(way) for way in ways])
        skin, machine, ecg, _ = np.moveaxis(sources, 2, 0)
        is_skin = np.repeat(skin.max(axis=0)[1:], len(odds) // (skin.shape[1] - 1))
        clear = np.maximum(sureness(as_given), sureness(turned))[:: len(as_given) // len(odds)]
        is_lookalike = bool((machine + ecg).mean(axis=1).min() > 0.7)
        return cls(as_given, turned, odds - turned_odds, clear**2 * is_skin, is_lookalike)

    @property
    def mean_odds(self) -> float:
        """The log odds that the pulses point up as given, of all of it."""
        return float(np.average(self.upright_odds, weights=self.clarity + 1e-9))


def with_turns(graphs: Graphs, channels: Channels, upright_odds: Floats) -> Channels:
    """The channels with the times at which the first turns over, and less any other that does.

    Args:
        graphs: The networks.
        channels: The channels, each with one polarity. They are returned if that was right.
        upright_odds: What the beat network said of them so, for each frame. Only where that speaks
            against them are they tried both ways up, which takes much longer.
    """
    is_suspect = best_stretches((_SUSPICIOUS_ODDS - upright_odds).clip(-2, 2), _COST_OF_SUSPICION)
    if not is_suspect.any():
        return channels
    recording, per_frame = channels.recording, round(inputs.FRAME_STEP_S / _STEP_S)
    chunks = np.unique(np.flatnonzero(is_suspect[:-1]) * inputs.FRAME_STEP_S // _CHUNK_S)
    # Evidence runs from -1 (points down) to 1. The chunks that are not tried again can only agree.
    first_look = np.repeat(2 * (upright_odds - _NEUTRAL_ODDS) / SURE_ODDS, per_frame).clip(0, 1)

    def points_down(ppg: Signal, inverted: bool) -> Bools:
        """For each half second. Where the pulses say nothing, the polarity stays as it was."""

        def second_look(first_s: int) -> Floats:
            stop = min(round((first_s + _CHUNK_S) * FS), grid_length(recording))
            wave = prepare(recording, round(first_s * FS), stop, inverted=inverted, ppg=ppg)
            both = BothWays.of(graphs, rows_of([wave])[0])
            way: Floats = (both.upright_odds / SURE_ODDS).clip(-1, 1)
            return way * both.clarity / SURE_CLARITY

        evidence, firsts_s = first_look[:-per_frame].copy(), (_CHUNK_S * chunks).tolist()
        for first_s, own in zip(firsts_s, map_parts(second_look, firsts_s), strict=True):
            first = round(first_s / _STEP_S)
            evidence[first : first + len(own)] = own
        return np.asarray(best_stretches(-_STEP_S * evidence, _COST_OF_A_TURN_S) != inverted)

    is_down = points_down(recording.ppg, channels.inverted)
    turns_s = _STEP_S * (np.flatnonzero(np.diff(is_down)) + 1)
    further = tuple(one for one in channels.further if not np.diff(points_down(*one)).any())
    if len(turns_s):
        return Channels(recording, bool(is_down[0]), further, tuple(turns_s.tolist()))
    return channels if len(further) == len(channels.further) else replace(channels, further=further)
