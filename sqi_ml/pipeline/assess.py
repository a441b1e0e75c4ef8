"""``assess``: the steps from a recording to its assessment, in order."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools
from sqi_ml.assessment import Assessment
from sqi_ml.ecg import Heartbeats, find_heartbeats
from sqi_ml.ecg.pairing import Pairing, measure_ppg, pair_with_ecg
from sqi_ml.ecg.results import measure_against_ecg
from sqi_ml.errors import InputError, LimitError, option
from sqi_ml.features.activity import measure_activity
from sqi_ml.io.epochs import place_epochs
from sqi_ml.model import Model, ModelSource, as_model, scorer_of
from sqi_ml.model.folder import check_signals, thresholds_for
from sqi_ml.model.scorer import Channels, ScoredPulses, Scorer
from sqi_ml.model.vetoes import NO_PULSE
from sqi_ml.options import OptionKeywords, Options, documents_options
from sqi_ml.physiology.breathing import BreathingRates, measure_breathing
from sqi_ml.physiology.hrv import measure_variability
from sqi_ml.pipeline.clock_time import with_clock
from sqi_ml.pipeline.morphology import measure_morphology
from sqi_ml.pipeline.pieces import cut_into_pieces, keep_freed_memory
from sqi_ml.pipeline.pulses import MeasuredPulses, score_upright_pulses
from sqi_ml.pipeline.tables import Findings, build_assessment
from sqi_ml.pipeline.verdicts import Verdicts, decide_verdicts
from sqi_ml.recording import Recording
from sqi_ml.threads import using_threads

MAX_WINDOWS = 3_000_000


@documents_options
def assess(
    recording: Recording,
    model: ModelSource = None,
    *,
    threads: int = 1,
    **options: Unpack[OptionKeywords],
) -> Assessment:
    """Judge every pulse of a recording, and measure what the good ones allow.

    A flat or noisy signal is no error: the result is empty or all bad, and a warning says why.

    Args:
        recording: From ``read``, or built from arrays.
        model: A loaded model, a model folder or ``"classic"``. By default, the shipped one.
        threads: How many threads may share the work. The result is the same with any number. They
            help from about three hours of signal, and each takes about 180 MB.
        {options}

    Raises:
        InputError: An option is out of range, or the model does not suit the recording.
    """
    if not isinstance(recording, Recording):
        raise InputError(
            "assess() takes a Recording: use sqi_ml.read(path), or "
            "sqi_ml.Recording(ppg=sqi_ml.Signal(samples, fs=...))."
        )
    chosen = Options.from_keywords(options)
    check_window_count(recording, chosen)
    timed, epochs = with_clock(recording, chosen), None
    if chosen.epochs is not None:
        epochs, notes = place_epochs(
            chosen.epochs, recording, timed, has_zone=bool(chosen.timezone)
        )
        timed = replace(timed, warnings=(*timed.warnings, *notes))
    model = as_model(model, chosen.detector)
    keep_freed_memory()
    with using_threads(threads):
        return _run_steps(without_useless_signals(timed), model, chosen, epochs)


def _run_steps(
    recording: Recording, model: Model, options: Options, epochs: pd.DataFrame | None
) -> Assessment:
    scorer, thresholds = scorer_of(model), thresholds_for(model, options)

    # First, what belongs to the whole recording.
    channels = scorer.choose_channels(recording, options.polarity)
    duration_s = channels.recording.duration_s
    heartbeats = find_heartbeats(recording.ecg) if recording.ecg else None
    check_signals(model, _signals_present(recording, heartbeats))

    # Then the waveform, piece by piece.
    channels, pulses = score_upright_pulses(channels, scorer, options)
    activity = measure_activity(channels.recording)

    # Last, the table of pulses.
    pairing, scored = _pair_and_finish(scorer, recording, channels, pulses, heartbeats, options)
    verdicts = decide_verdicts(scored, thresholds)
    usable = verdicts.basic
    pulses = replace(pulses, scored=scored).as_reported(usable)
    times, measures = pulses.scored.times, pulses.measures
    variability = measure_variability(times.beat_s, verdicts.ibi_ms, duration_s)
    breathing = breathing_of(pulses, verdicts, duration_s)
    ecg = None
    if pairing:
        is_pulse = ~scored.vetoes.at(times.beat_s, *NO_PULSE)
        ecg = measure_against_ecg(
            pairing, times, measures.amplitude, usable, is_pulse, duration_s, options
        )

    shapes = measure_morphology(channels, times, verdicts) if options.morphology else None
    findings = Findings(
        channels, pulses, verdicts, activity, variability, breathing, pairing, ecg, shapes
    )
    return build_assessment(recording, model, options, findings, epochs)


def breathing_of(pulses: MeasuredPulses, verdicts: Verdicts, duration_s: float) -> BreathingRates:
    """The breathing rate. Where every other beat hides, the pulses are too few to follow it."""
    beat_s = pulses.scored.times.beat_s
    in_turn = verdicts.basic & ~pulses.scored.vetoes.at(beat_s, "hidden_beats")
    return measure_breathing(beat_s, pulses.measures.respirograms, in_turn, duration_s)


def _pair_and_finish(
    scorer: Scorer,
    recording: Recording,
    channels: Channels,
    pulses: MeasuredPulses,
    heartbeats: Heartbeats | None,
    options: Options,
) -> tuple[Pairing | None, ScoredPulses]:
    """Pair the pulses with the ECG, if there is one, and have the model finish its scores.

    A machine's pulses look cleanest, and would decide the lag. So if the model's guards find false
    pulses, both steps are done again without them.
    """
    if not heartbeats:
        return None, scorer.finish(pulses.scored, recording, {})
    times, likeness = pulses.scored.times, pulses.measures.likeness

    def using(joined: Bools) -> tuple[Pairing, ScoredPulses]:
        pieces = cut_into_pieces(replace(channels, further=()), measure_ppg.reach)
        candidates = replace(times, joined=joined)
        pairing = pair_with_ecg(heartbeats, candidates, likeness, pieces, options)
        return pairing, scorer.finish(pulses.scored, recording, pairing.pulse_features)

    pairing, scored = using(times.joined)
    is_false = scored.vetoes.at(times.beat_s, *NO_PULSE)
    return using(times.joined & ~is_false) if is_false.any() else (pairing, scored)


def check_window_count(recording: Recording, options: Options, most: int = MAX_WINDOWS) -> None:
    """Refuse a step that would give too many windows."""
    if recording.duration_s / options.window_step_s > most:
        raise LimitError(
            f"A step of {options.window_step_s:g} s gives over {most:,} windows. Use a longer one, "
            f"with {option('step_s')}."
        )


def without_useless_signals(recording: Recording) -> Recording:
    """Drop an optional signal that cannot be used, with a warning. It never blocks the PPG."""
    acc = recording.acc
    if acc is not None and (acc.samples.shape[1:] != (3,) or not np.isfinite(acc.samples).any()):
        note = f"The acceleration was ignored: it needs n x 3 numbers, not {acc.samples.shape}."
        recording = replace(recording, acc=None, warnings=(*recording.warnings, note))
    if recording.ecg is not None and recording.ecg.samples.ndim != 1:
        note = f"The ECG was ignored: it must be one lead, not {recording.ecg.samples.shape}."
        recording = replace(recording, ecg=None, warnings=(*recording.warnings, note))
    return recording


def _signals_present(recording: Recording, heartbeats: Heartbeats | None) -> list[str]:
    present = {"acc": recording.acc is not None, "ecg": heartbeats and len(heartbeats.r_peak_s)}
    return [signal for signal, is_there in present.items() if is_there]
