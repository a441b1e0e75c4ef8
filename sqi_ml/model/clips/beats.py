"""Finding the beats of each clip, which way up it is, and what its waveform comes from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from sqi_ml._arrays import Bools, Floats
from sqi_ml.model.classifiers import open_graph
from sqi_ml.model.clips.inputs import ClipWaves, mean_where
from sqi_ml.model.network import inputs
from sqi_ml.model.network.inputs import BEAT_SMOOTHING, CLOSEST_BEATS, LEAST_BEAT_HEIGHT


@dataclass(frozen=True, eq=False)
class ClipBeats:
    """What the beat network and the source network say of a batch of clips.

    Attributes:
        waves: The clips as they were given.
        upright_odds: For each clip, the log odds that its pulses point up as given.
        rows: ``ClipWaves.rows``, with each clip turned upright.
        beat_map: For each sample at 32 Hz of those, the probability that a beat falls on it.
        rival_map: The same, had the clip been read the other way up.
        sources: For each clip, the probability of each of ``SOURCES``.
    """

    waves: ClipWaves
    upright_odds: Floats
    rows: Floats
    beat_map: Floats
    rival_map: Floats
    sources: Floats

    @property
    def inverted(self) -> Bools:
        """Whether the pulses of each clip point down as given."""
        return self.upright_odds < 0

    @property
    def at(self) -> Floats:
        """The fractional index of each beat at 32 Hz, as clips x beats. NaN fills each row."""
        return self._peaks[0]

    @property
    def heights(self) -> Floats:
        """The height of each of those beats in the beat map."""
        return self._peaks[1]

    @cached_property
    def interval_s(self) -> Floats:
        """The time from each beat to the next. It is NaN if a gap lies between them."""
        missing_before = np.cumsum(~self.waves.present, axis=1)
        missing = np.take_along_axis(missing_before, np.nan_to_num(self.at).astype(np.intp), axis=1)
        return np.where(np.diff(missing) == 0, np.diff(self.at) / inputs.FS, np.nan)

    @cached_property
    def counted_bpm(self) -> Floats:
        """60 over each clip's mean interval, and zero for a clip that has none."""
        mean_s = mean_where(self.interval_s, np.isfinite(self.interval_s))
        return 60 / np.where(mean_s > 0, mean_s, np.inf)

    @cached_property
    def _peaks(self) -> tuple[Floats, Floats]:
        smooth = ndimage.correlate1d(
            self.beat_map.astype(np.float64), BEAT_SMOOTHING, mode="constant"
        )
        is_peak = smooth == ndimage.maximum_filter1d(smooth, 2 * CLOSEST_BEATS + 1)
        is_peak[:, 1:-1] &= smooth[:, 1:-1] > smooth[:, :-2]
        is_peak[:, [0, -1]] = False
        is_peak &= smooth >= LEAST_BEAT_HEIGHT
        # The width follows from the padded length, and never from the other clips' beats.
        order = np.argsort(~is_peak, axis=1, kind="stable")[:, : smooth.shape[1] // CLOSEST_BEATS]
        is_beat = np.take_along_axis(is_peak, order, axis=1)
        index = np.where(is_beat, order, 1)
        left, top, right = (np.take_along_axis(smooth, index + by, axis=1) for by in (-1, 0, 1))
        shift = np.clip((right - left) / (2 * (2 * top - left - right) + 1e-9), -0.5, 0.5)
        return np.where(is_beat, index + shift, np.nan), np.where(is_beat, top, np.nan)


class ClipBeatFinder:
    """The beat network and the source network, as ONNX graphs. Threads may share them."""

    def __init__(self, beats: bytes, source: bytes) -> None:
        self._beats, self._source = open_graph(beats), open_graph(source)

    def __call__(self, waves: ClipWaves) -> ClipBeats:
        """Try each clip both ways up, and keep the way in which its pulses seem to point up.

        A graph is given one clip at a time, since onnxruntime does not promise the same rounding
        for every size of batch.
        """
        ways = np.stack([waves.rows, waves.rows * inputs.TURN_OVER[: inputs.BEAT_ROWS]], axis=1)
        answers = [self._beats.run(None, {"inputs": both_ways}) for both_ways in ways]
        maps, odds = map(np.array, zip(*answers, strict=True))
        maps *= waves.present[:, None]
        clips, upright_odds = np.arange(len(ways)), (odds[:, 0] - odds[:, 1]).mean(axis=1)
        upright_way = (upright_odds < 0).astype(np.intp)
        rows = ways[clips, upright_way]
        by_frame = [self._source.run(None, {"inputs": one})[0][0] for one in _in_full(rows)]
        sources = np.mean(by_frame, axis=1)
        beat_map, rival_map = maps[clips, upright_way], maps[clips, 1 - upright_way]
        return ClipBeats(waves, upright_odds, rows, beat_map, rival_map, sources)


def _in_full(rows: Floats) -> Floats:
    """Each clip as a batch of one, with zeros for the rows of the accelerometer's axes."""
    return np.pad(rows, ((0, 0), (0, len(inputs.ROWS) - inputs.BEAT_ROWS), (0, 0)))[:, None]
