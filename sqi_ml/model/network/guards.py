"""The guards against a confident wrong number: where a recording gets no vital signs, and why.

The beat network and the classifiers judge a few seconds at a time, in which a machine, an ECG or a
runner's steps can look like a fine pulse. So each frame also gets some signs of what its waveform
comes from, and ``decide_vetoes`` weighs them over the whole recording. docs/trust.md has the rules.
"""

from dataclasses import replace

import numpy as np
from numpy import fft

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.detect.hidden_beats import LATEST_DIASTOLIC_S
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.filters import running_mean
from sqi_ml.dsp.resample import block_means
from sqi_ml.dsp.segments import best_stretches, paint, runs, windows
from sqi_ml.model.network import inputs
from sqi_ml.model.network.graphs import Answers
from sqi_ml.model.scorer import Probabilities, ScoredPulses
from sqi_ml.model.vetoes import CAUSES, NO_PULSE, NO_VETO, Vetoes
from sqi_ml.physiology.tracked_rate import NEXT_TO_NOTHING

_LOOKALIKES = ("artificial", "ecg", "motion")  # the cause for each of ``inputs.SOURCES`` but skin
_TEN_SECONDS, _HALF_A_MINUTE, _TWO_MINUTES = 5, 15, 61  # in frames

# Evidence is in log odds for each frame, and a stretch must gather enough to pay for its two ends.
_MOST_EVIDENCE = 3.0
_COST_OF_AN_END = 12.0
_MARGIN = 3  # frames on each side of a stretch, whose evidence is a mixture
_DOUBT, _DOUBT_OF_MORE = 0.5, -1.5  # the log odds against skin that are no evidence yet
_UNFELT_FACTOR = 0.05  # on the odds of a movement that the accelerometer does not feel
_EXPLAINED = np.log(0.5)  # a remainder under this is mostly the acceleration
_PARTLY_EXPLAINED = np.log(0.75)
_SELDOM = 0.4  # of the time

_STILL_G = 0.013  # the RMS acceleration of a sensor that lies still
_NO_RHYTHM = 0.2  # the mean probability of the tracked rate
_SHORTEST_OFF_BODY_S = 30

_HIDDEN_SHARE = 0.45  # of the time
_HALVED_BPM, _COUNTED_S = 55, 12
_TOO_MANY = 1.2  # times the tracked rate
_LIKELY, _SURE = 0.2, 0.5  # low, since tracker and classifiers doubt a rhythm that alternates

_FLOOR_FS, _FLOOR_SAMPLES, _FLOOR_STEP = 16, 256, 4  # spectra of 16 s, for every fourth frame
_PULSE_BAND_HZ, _HISS_BAND_HZ, _BASELINE_BAND_HZ = (0.5, 3.5), (4, 7), (0.05, 0.26)
_WHITE_FLOOR, _QUIET_BASELINE, _LIVELY_BASELINE = 2.5, 10.0, 40.0  # times the power of the hiss
_NO_LINE = (
    10.0  # times the power of the hiss, which the highest chance peak of white noise is under
)
_CLOCKWORK_FACTOR, _LIVELY_FACTOR = 3.0, 0.08


def frame_signs(wave: Waveform, answers: Answers) -> Columns:
    """What the guards need to know of each frame, from the first channel and the answers."""
    row = dict(zip(inputs.ROWS, answers.rows, strict=True))
    count = len(answers.pulse_odds)

    def of_frames(samples: Floats | Bools) -> Floats:
        return inputs.frame_means(samples, count)

    return {
        **dict(zip(inputs.SOURCES, answers.sources.T, strict=True)),
        "has_samples": answers.frames_with_samples(inputs.FRAME_STEP_S),
        "has_acc": of_frames(row["movement"] > 0) > 0.9,
        "is_still": of_frames(row["movement"]) < inputs.movement_row(_STILL_G),
        "remainder": of_frames(row["remainder"]),
        "upright_odds": answers.upright_odds,
        **_signs_of_the_floor(wave, count),
    }


def decide_vetoes(pulses: ScoredPulses, least_p_hr: float) -> Vetoes:
    """Weigh the signs of every frame of a recording.

    Args:
        pulses: Its pulses and its tracked rate, with the ``frame_signs``.
        least_p_hr: The model's threshold for a tracked rate.
    """
    signs, is_tracked = pulses.frames, pulses.rate.probability >= least_p_hr
    cause = _lookalikes(signs, is_tracked)
    cause[_off_body(signs, pulses.rate.probability, cause)] = CAUSES.index("off_body")
    cause[_hidden_beats(pulses) & (cause == NO_VETO)] = CAUSES.index("hidden_beats")
    return Vetoes(np.where(signs["has_samples"], cause, NO_VETO))


def with_vetoes(pulses: ScoredPulses, vetoes: Vetoes) -> ScoredPulses:
    """The pulses and the rate, with no probability left where a veto forbids them.

    The rate also loses it where it is half that of the beats, whose intervals then stay. Where
    a diastolic wave was counted as a beat, the intervals on both sides of it lose theirs.
    """
    beat_s, before = pulses.times.beat_s, pulses.probabilities
    is_pulse = ~vetoes.at(beat_s, *NO_PULSE)
    interval = before.interval * ~vetoes.at(beat_s) * ~_split_by_diastole(pulses)
    p_hr = pulses.rate.probability
    is_allowed = (vetoes.cause == NO_VETO) & ~_skips_beats(pulses, _LIKELY)
    p_hr = np.where(is_allowed, p_hr, np.minimum(p_hr, NEXT_TO_NOTHING))
    return replace(
        pulses,
        probabilities=Probabilities(before.basic * is_pulse, before.high * is_pulse, interval),
        rate=replace(pulses.rate, probability=p_hr),
        vetoes=vetoes,
    )


def _lookalikes(signs: Columns, is_tracked: Bools) -> Ints:
    """The cause for each frame of a stretch whose waveform does not come from skin."""
    # With an accelerometer, the tracker sees through the steps. They are then vetoed only where the
    # PPG is little else, and the tracker seldom finds a heart in what remains.
    is_moving = signs["has_acc"] & ~signs["is_still"]
    remainder = running_mean(signs["remainder"], _HALF_A_MINUTE)
    is_hopeless = (remainder < _EXPLAINED) & (
        running_mean(1.0 * is_tracked, _TWO_MINUTES) < _SELDOM
    )
    is_harmless = (is_moving & ~is_hopeless) | signs["is_hiss"]
    # Very even steps look like a machine, but no machine keeps time with the accelerometer.
    is_felt = is_moving & (remainder < _PARTLY_EXPLAINED)
    machine = signs["machine"] * signs["machine_factor"] * ~is_felt
    movement = signs["movement"] * np.where(signs["has_acc"] & ~is_moving, _UNFELT_FACTOR, 1)
    movement = movement + signs["machine"] * is_felt
    against = np.array([machine, signs["ecg"], movement * ~is_harmless])  # as in ``_LOOKALIKES``
    in_favour = signs["skin"] + movement * is_harmless
    odds = np.log((against.sum(axis=0) + 1e-9) / (in_favour + 1e-9))

    def stretches(doubt: float) -> Bools:
        evidence = (odds - doubt).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE) * signs["has_samples"]
        return best_stretches(evidence, _COST_OF_AN_END, end_cost=_MOST_EVIDENCE)

    # It takes more to find a lookalike than to believe that it goes on.
    is_found, cause = stretches(_DOUBT), np.full(len(odds), NO_VETO)
    for first, stop in zip(*runs(is_found | stretches(_DOUBT_OF_MORE)), strict=True):
        if not is_found[first:stop].any():
            continue
        votes = against[:, first:stop] @ signs["has_samples"][first:stop]
        cause[max(first - _MARGIN, 0) : stop + _MARGIN] = CAUSES.index(_LOOKALIKES[votes.argmax()])
    return cause


def _off_body(signs: Columns, p_hr: Floats, cause: Ints) -> Bools:
    """Where the accelerometer lies still, and the PPG holds only noise or a lamp's flicker."""
    is_noise = (running_mean(p_hr, _HALF_A_MINUTE) < _NO_RHYTHM) & (cause == NO_VETO)
    is_empty = signs["has_samples"] & (is_noise | (cause == CAUSES.index("artificial")))
    evidence = np.where(signs["has_acc"] & signs["is_still"] & is_empty, 1.0, -3.0)
    starts, stops = runs(best_stretches(evidence, cost=8))
    is_long = (stops - starts) * inputs.FRAME_STEP_S >= _SHORTEST_OFF_BODY_S
    return paint(starts[is_long], stops[is_long], len(cause))


def _hidden_beats(pulses: ScoredPulses) -> Bools:
    """Where weak beats hide between the pulses, or were found and are too doubtful to count."""
    is_doubtful = _skips_beats(pulses, _LIKELY) & ~_skips_beats(pulses, _SURE)
    share = running_mean(np.maximum(pulses.frames["hidden_beats"], is_doubtful), _TEN_SECONDS)
    return best_stretches(share - _HIDDEN_SHARE, cost=2)


def _skips_beats(pulses: ScoredPulses, least_p_interval: float) -> Bools:
    """Where the tracker follows only every other beat, of those that are this likely."""
    rate = pulses.rate
    is_slow = (rate.probability >= _LIKELY) & (rate.bpm < _HALVED_BPM)
    return np.asarray(is_slow & (_counted_bpm(pulses, least_p_interval) > 1.5 * rate.bpm))


def _split_by_diastole(pulses: ScoredPulses) -> Bools:
    """For each pulse, whether its interval starts or ends at a tall diastolic wave.

    That is taken to be any beat that comes as early as such a wave, while there are far more beats
    than the tracker finds.
    """
    rate, beat_s = pulses.rate, pulses.times.beat_s
    has_too_many = (rate.probability >= _SURE) & (rate.bpm >= _HALVED_BPM)
    has_too_many &= _counted_bpm(pulses, 0) > _TOO_MANY * rate.bpm
    frame = np.rint(beat_s / inputs.FRAME_STEP_S).astype(np.intp).clip(0, len(rate.bpm) - 1)
    soon_s = np.minimum(LATEST_DIASTOLIC_S, 0.55 * 60 / rate.bpm[frame])
    is_wave = has_too_many[frame] & (np.diff(beat_s, prepend=-np.inf) < soon_s)
    return np.asarray(is_wave | np.r_[False, is_wave][:-1])


def _counted_bpm(pulses: ScoredPulses, least_p_interval: float) -> Floats:
    """For each frame, the beats a minute around it, of those that are this likely."""
    frame_s, half_s = inputs.FRAME_STEP_S * np.arange(len(pulses.rate.bpm)), _COUNTED_S / 2
    beat_s = pulses.times.beat_s[pulses.probabilities.interval >= least_p_interval]
    first, stop = np.searchsorted(beat_s, [frame_s - half_s, frame_s + half_s])
    counted_s = np.minimum(frame_s + half_s, frame_s[-1] + 1) - np.maximum(frame_s - half_s, 0)
    return np.asarray(60 * (stop - first) / counted_s)


def _signs_of_the_floor(wave: Waveform, count: int) -> Columns:
    """For each frame, what the networks' band-pass hides from them.

    Breathing and the tone of the vessels move the baseline of a living PPG, however weak its pulse
    is. A machine has nothing but white noise, there and between its harmonics. That gives a factor
    on the odds of a machine. And white noise alone, ``is_hiss``, is no sign of movement.
    """
    slow = block_means(wave.raw, round(FS / _FLOOR_FS))
    step = _FLOOR_STEP * inputs.FRAME_STEP_S * _FLOOR_FS
    lead = -(wave.first * _FLOOR_FS // round(FS)) % step  # so that pieces have the same spectra
    middles = np.arange(lead, len(slow) + 1, step)
    if len(slow) <= _FLOOR_SAMPLES or len(middles) == 0:
        return {"machine_factor": np.ones(count), "is_hiss": np.zeros(count, dtype=bool)}
    starts = np.clip(middles - _FLOOR_SAMPLES // 2, 0, len(slow) - 1 - _FLOOR_SAMPLES)
    cuts = windows(slow, starts, _FLOOR_SAMPLES)
    cuts = (cuts - cuts.mean(axis=1, keepdims=True)) * np.hanning(_FLOOR_SAMPLES + 1)[:-1]
    own_power = np.abs(fft.rfft(cuts).T) ** 2
    power, hz = running_mean(own_power, 5), fft.rfftfreq(_FLOOR_SAMPLES, 1 / _FLOOR_FS)
    in_pulse, in_hiss, in_baseline = (
        (hz > low) & (hz < high) for low, high in (_PULSE_BAND_HZ, _HISS_BAND_HZ, _BASELINE_BAND_HZ)
    )
    between_lines, hiss, baseline = (
        np.quantile(power[band], 0.3, axis=0) for band in (in_pulse, in_hiss, in_baseline)
    )
    is_white = (between_lines < _WHITE_FLOOR * hiss) & (baseline < _QUIET_BASELINE * hiss)
    # A short spell of a machine must not borrow the life of the pulses around it.
    is_dead = own_power[in_baseline].mean(axis=0) < _QUIET_BASELINE * hiss
    is_lively = (baseline > _LIVELY_BASELINE * hiss) & ~is_dead
    signs = {
        "machine_factor": np.select([is_white, is_lively], [_CLOCKWORK_FACTOR, _LIVELY_FACTOR], 1),
        "is_hiss": power[in_pulse | in_hiss].max(axis=0) < _NO_LINE * hiss,
    }
    nearest = (np.arange(count) * inputs.FRAME_STEP_S * _FLOOR_FS - lead + step // 2) // step
    return {name: values.take(nearest, mode="clip") for name, values in signs.items()}
