"""Following the heart rate from frame to frame, and saying how far it can be trusted.

One frame may favour a runner's steps or a harmonic. A heart changes its rate gradually, so the
frames are joined in a hidden Markov chain, and a forward and a backward pass give each rate's
probability in the light of the minute on either side. Where every beat of a frame is clear,
counting them is more exact, above all in an irregular rhythm.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import running_mean
from sqi_ml.dsp.odds import expit, logit
from sqi_ml.model.network import inputs
from sqi_ml.model.network.graphs import Answers, sureness
from sqi_ml.model.network.inputs import RATES_BPM
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.physiology.tracked_rate import TOLERANCE_BPM
from sqi_ml.steps import Reach

SIGNS = (
    *("constant", "log_rate", "posterior", "own_frame", "nearby_frames", "rivals"),
    *("pulse", "pulse_nearby", "pulse_around"),
    *("beats", "blur", "miscount", "clear_share", "unrest", "jump"),
)
"""What the probability of a right rate is computed from. ``_signs`` defines each."""

SOURCES = ("followed", "counted")
"""Where a frame's rate comes from. Each source has its own weights for the signs."""

_BLOCK, _CONTEXT = 50, 30  # frames: the chain is run on blocks, with this many more on each side
_LOBE = np.arange(-3, 4)  # the bins around the median whose mean is the rate
_EVIDENCE_WEIGHT = 0.8  # neighbouring frames overlap, so each is worth less than it claims
_CHANGES = ((0.6, 2.5), (0.4, 7.0))  # from one frame to the next: shares, and SDs in bpm
_JUMP = 1e-20  # the chance of going to any other rate
_MOVES = _JUMP + sum(
    share / sd * np.exp(-0.5 * ((RATES_BPM[:, None] - RATES_BPM) / sd) ** 2)
    for share, sd in _CHANGES
)
_TOTAL = 1e15  # what a frame's probabilities add up to, so that a jump's fits in single precision
_LEAST_EVIDENCE = -20  # no one frame rules a rate out
_BEFORE_SD_BPM, _MOST_EVIDENCE_BEFORE = 5.0, 45.0  # for a rate that was certain: that of a jump
_NEARBY_FRAMES, _AROUND_FRAMES, _JUMP_FRAMES = 7, 31, 61
_RIVAL = 0.25  # of the followed rate. Another that is this far from it is no mere inexactness.
_FAINT_BEAT = 0.15
_MOST_JUMP = 0.2  # of the rate, in one frame
_MOST_MISCOUNT = 0.7  # about a factor of two

_CLEAR_BEAT = 0.35  # its height in the beat map
_STRAY_BEATS = 0.3  # the most that the beat map may hold between two beats, in whole beats
_COUNTED_SHARE = 0.9  # of a frame, that clear intervals must cover

REACH = Reach(*[(_BLOCK + _CONTEXT + _JUMP_FRAMES // 2 + 2) * inputs.FRAME_STEP_S] * 2)


@dataclass(frozen=True, eq=False)
class FollowedRate:
    """The heart rate of each frame.

    Attributes:
        bpm: The rate. In a gap it is only a guess, from the frames on either side.
        is_known: False where the middle of the frame lies in a gap.
        is_counted: Whether it comes from counting the frame's beats.
        signs: A row for each of ``SIGNS``.
    """

    bpm: Floats
    is_known: Bools
    is_counted: Bools
    signs: Floats

    def probability(self, weights: Mapping[str, Mapping[str, float]]) -> Floats:
        """That each rate is right, by a logistic model for each source that training has fitted."""
        followed, counted = ([weights[s][name] for name in SIGNS] @ self.signs for s in SOURCES)
        return np.where(self.is_known, expit(np.where(self.is_counted, counted, followed)), 0)


def follow_rate(
    answers: Answers, first_frame: int, rate_before: tuple[float, float] | None = None
) -> FollowedRate:
    """Follow the rate through some frames.

    Args:
        answers: What the networks say of them.
        first_frame: Which of the recording's frames the first is.
        rate_before: The rate at that frame and its probability, if earlier frames have given them.
    """
    evidence = answers.rate_evidence - answers.rate_evidence.max(axis=1, keepdims=True)
    # A frame without a pulse, or without a clear favourite, says little of the rate. Its slight
    # leaning is shared by its neighbours, and would add up to a false certainty.
    has_samples = answers.frames_with_samples(inputs.FRAME_S)
    has_pulse = expit(answers.pulse_odds) * has_samples
    peakedness = np.sqrt(np.minimum(3 * np.exp(answers.rate_evidence.max(axis=1)), 1))
    weight = _EVIDENCE_WEIGHT * peakedness * (0.3 * has_samples + 0.7 * has_pulse)
    likelihood = np.exp(weight[:, None].astype(np.float32) * np.maximum(evidence, _LEAST_EVIDENCE))
    if rate_before:
        against = 0.5 * ((RATES_BPM - rate_before[0]) / _BEFORE_SD_BPM) ** 2
        likelihood[0] *= np.exp(-np.minimum(against, _MOST_EVIDENCE_BEFORE * rate_before[1]))
    posterior = _smooth(likelihood, first_frame)

    median = (posterior.cumsum(axis=1) >= 0.5).argmax(axis=1)
    lobe = np.clip(median[:, None] + _LOBE, 0, len(RATES_BPM) - 1)
    bpm = np.average(RATES_BPM[lobe], axis=1, weights=np.take_along_axis(posterior, lobe, axis=1))

    middle_s = inputs.FRAME_STEP_S * np.arange(len(bpm), dtype=np.float64)
    frames_s = middle_s - inputs.FRAME_S / 2, middle_s + inputs.FRAME_S / 2
    clear = _clear_intervals(answers)
    counted_bpm = clear.hr_bpm(*frames_s, _COUNTED_SHARE)
    is_counted = np.abs(counted_bpm - bpm) <= _RIVAL * bpm  # further off, it may be of steps
    signs = _signs(answers, has_pulse, posterior, bpm) | {"clear_share": clear.share(*frames_s)}
    return FollowedRate(
        np.where(is_counted, counted_bpm, bpm),
        answers.frames_with_samples(inputs.FRAME_STEP_S),
        is_counted,
        np.array([signs[name] for name in SIGNS]),
    )


def _clear_intervals(answers: Answers) -> Intervals:
    """Those between two tall beats, with neither a gap nor a trace of a third between them."""
    beat_map, beats = answers.beat_map, answers.beats
    at = np.rint(beats).astype(np.intp)
    is_tall = beat_map[at] >= _CLEAR_BEAT
    before = answers.area_before[1:]
    stray = before[np.maximum(at[1:] - 4, 0)] - before.take(at[:-1] + 3, mode="clip")
    stray /= inputs.BEAT_AREA_S * inputs.FS
    is_possible = np.diff(beats) <= inputs.FS * 60 / RATES_BPM[0]
    is_whole = np.diff(np.searchsorted(np.flatnonzero(~answers.present), at, "right")) == 0
    is_clear = is_tall[1:] & is_tall[:-1] & (stray <= _STRAY_BEATS) & is_possible & is_whole
    return Intervals(beats[:-1][is_clear] / inputs.FS, beats[1:][is_clear] / inputs.FS)


def _signs(
    answers: Answers, has_pulse: Floats, posterior: Floats, bpm: Floats
) -> dict[str, Floats]:
    """What speaks for each frame's followed rate, or against it."""
    followed_bpm = bpm[:, None].astype(np.float32)
    off_bpm = np.abs(RATES_BPM.astype(np.float32) - followed_bpm)
    is_near = np.clip((TOLERANCE_BPM - off_bpm) / inputs.BIN_BPM + 0.5, 0, 1)
    alone = np.exp(answers.rate_evidence)
    own_frame = _odds(np.einsum("fr,fr->f", alone, is_near) / alone.sum(axis=1))
    rivals = np.einsum("fr,fr->f", alone, off_bpm > _RIVAL * followed_bpm)
    beat_map, middles = answers.beat_map, inputs.FRAME_STEP_S * inputs.FS * np.arange(len(bpm))
    area_bpm = running_mean(inputs.frame_means(beat_map, len(bpm)), 3) * 60 / inputs.BEAT_AREA_S
    change = running_mean(np.abs(np.diff(np.log(bpm), prepend=np.log(bpm[0]))), 3)
    return {
        "constant": np.ones(len(bpm)),
        "log_rate": np.log(bpm / 90),
        # The log odds of a rate this near: by the chain, by the frame alone, and by its neighbours.
        "posterior": _odds(np.einsum("fr,fr->f", posterior, is_near)),
        "own_frame": own_frame,
        "nearby_frames": running_mean(own_frame, _NEARBY_FRAMES),
        # How much the minute around it favours quite other rates.
        "rivals": np.log(running_mean(rivals, _AROUND_FRAMES).clip(1e-3)),
        # Whether there is a pulse at all.
        "pulse": np.clip(answers.pulse_odds, -6, 6),
        "pulse_nearby": np.log(running_mean(has_pulse, _NEARBY_FRAMES) + 0.01),
        "pulse_around": np.log(running_mean(has_pulse, _AROUND_FRAMES) + 0.01),
        # How sharp the beat map is, how much of it lies between the beats, and how far its area is
        # from that of so many beats.
        "beats": running_mean(sureness(beat_map).take(middles, mode="clip"), 3),
        "blur": 20 * inputs.frame_means(beat_map * (beat_map < _FAINT_BEAT), len(bpm)),
        "miscount": np.minimum(np.abs(np.log(area_bpm.clip(1) / bpm)), _MOST_MISCOUNT),
        # How fast the rate changes, and its largest step within a minute. A heart does not jump,
        # but a track that goes over to the steps does.
        "unrest": np.log1p(running_mean(np.abs(np.diff(bpm, prepend=bpm[0])), 5).clip(0)),
        "jump": 10 * ndimage.maximum_filter1d(change, _JUMP_FRAMES).clip(0, _MOST_JUMP),
    }


def _odds(probability: Floats) -> Floats:
    return np.asarray(logit(np.clip(probability.astype(np.float64), 1e-3, 1 - 1e-3)))


def _smooth(likelihood: Floats, first_frame: int) -> Floats:
    """Each frame's posterior. The blocks are tied to the recording's start, so pieces agree."""
    lead = first_frame % _BLOCK
    tail = -(lead + len(likelihood)) % _BLOCK
    sides = (lead + _CONTEXT, tail + _CONTEXT), (0, 0)
    padded = np.pad(likelihood, sides, constant_values=1)
    posterior = _predictions(padded)
    posterior *= padded[_CONTEXT:-_CONTEXT]
    posterior *= _predictions(padded[::-1])[::-1]
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior[lead:][: len(likelihood)]


def _predictions(likelihood: Floats) -> Floats:
    """For each frame, the rates' probabilities from the frames before it. All blocks run at once.

    The likelihood is of whole blocks, with a context on either side that gets no predictions.
    """
    count, moves = (len(likelihood) - 2 * _CONTEXT) // _BLOCK, np.asarray(_MOVES, np.float32)
    predictions = np.empty((count, _BLOCK, len(RATES_BPM)), np.float32)
    predicted = np.full((count, len(RATES_BPM)), _TOTAL, np.float32)
    for frame in range(1, _CONTEXT + _BLOCK):
        predicted *= likelihood[frame - 1 :: _BLOCK][:count]
        predicted *= _TOTAL / predicted.sum(axis=1, keepdims=True)
        predicted = predicted @ moves
        if frame >= _CONTEXT:
            predictions[:, frame - _CONTEXT] = predicted
    return predictions.reshape(-1, len(RATES_BPM))
