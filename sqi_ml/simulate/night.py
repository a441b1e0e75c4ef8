"""Scored nights with planted responses, for the demo and tests. Never evidence of accuracy."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
from edfio import Edf, EdfSignal

from sqi_ml._arrays import Floats
from sqi_ml.events import EPOCH_S, Mark, SleepScoring
from sqi_ml.recording import Recording, Signal
from sqi_ml.simulate.signals import Simulation

AROUSAL_S = 8.0

_BREATHING_FS = 8
_RAMP_S = 1.0
_EVENT_S = 20.0
_STAGE_S = 10 * EPOCH_S
_CYCLE = ("Stage 2 sleep|2", "Stage 3 sleep|3", "REM sleep|5", "Stage 1 sleep|1")
_CAUSES = (  # the event before an arousal, and the fall of SpO2 with it
    ("Obstructive apnea|Obstructive Apnea", 5.0),
    ("Obstructive apnea|Obstructive Apnea", 0.0),
    ("Hypopnea|Hypopnea", 5.0),
    ("Hypopnea|Hypopnea", 0.0),
    ("", 0.0),
)


@dataclass(frozen=True, eq=False)
class Planted:
    """Responses to put in any PPG, each half way on at ``from_s`` and half way off at ``to_s``.

    Attributes:
        rise: The signal runs faster by this share, which raises all of its frequencies alike.
        fall: It shrinks about its mean by this share.
        sizes: A factor on both shares, for all responses or for each.
    """

    from_s: Floats
    to_s: Floats
    rise: float
    fall: float
    sizes: Floats | float = 1.0

    def source_s(self, time_s: Floats) -> Floats:
        """The time in the original signal that each of these even times shows."""
        level = _level(time_s, self.from_s, self.to_s, self.sizes)
        gained_s = np.cumsum(level) * (time_s[1] - time_s[0])
        return np.asarray(time_s + self.rise * gained_s)

    def into(self, signal: Signal, duration_s: float) -> Signal:
        """The start of a signal, with the responses. It must be longer by the time they gain."""
        time_s, x = np.arange(round(duration_s * signal.fs)) / signal.fs, signal.samples
        faster = np.interp(self.source_s(time_s) * signal.fs, np.arange(len(x)), x, right=np.nan)
        shrink = self.fall * _level(time_s, self.from_s, self.to_s, self.sizes)
        return Signal(faster - shrink * (faster - np.nanmean(x)), signal.fs, name=signal.name)


@dataclass(frozen=True)
class NightSimulation:
    """A night of evenly spread arousals, of each of the five types in turn. Allow 60 s for each.

    Attributes:
        duration_s: How long the night lasts.
        fs: The rate of the PPG and of the ECG, in Hz.
        n_arousals: How many arousals are scored.
        delay_s: From an arousal's start to its response.
        response_s: How long a response lasts.
        frequency_rise: The share by which the PPG runs faster in a response.
        amplitude_fall: The share by which it shrinks.
        pat_dip: The share by which PAT dips, from 5 to 25 s after each apnea and hypopnea.
        seed: Decides everything random, the heart rate included.
        final_wake_s: How long the sleeper is awake at the end. They then move, and the heart is
            irregular. Such a sleeper also moves in every seventh arousal.
        irregular_s: The start and end of a further spell of irregular rhythm.
        spread: How much the responses differ in size. Each is ``1 + spread * x`` times the stated
            one, with an x that is larger after an apnea than in a spontaneous arousal, and partly
            random.
    """

    duration_s: float = 1200.0
    fs: float = 256.0
    n_arousals: int = 10
    delay_s: float = 4.0
    response_s: float = 9.0
    frequency_rise: float = 0.2
    amplitude_fall: float = 0.35
    pat_dip: float = 0.1
    seed: int = 0
    final_wake_s: float = 0.0
    irregular_s: tuple[float, float] = (0.0, 0.0)
    spread: float = 0.0

    @property
    def _waking_s(self) -> float:
        return self.duration_s - self.final_wake_s

    @cached_property
    def arousals_s(self) -> Floats:
        """When each arousal starts."""
        slot_s = (self._waking_s - 2 * EPOCH_S) / max(self.n_arousals, 1)
        jitter_s = np.random.default_rng([self.seed, 4]).uniform(-2, 2, self.n_arousals)
        return np.round(EPOCH_S + slot_s * (np.arange(self.n_arousals) + 0.5) + jitter_s, 1)

    @cached_property
    def _planted(self) -> Planted:
        rng, from_s = np.random.default_rng([self.seed, 6]), self.arousals_s + self.delay_s
        by_cause = np.resize(np.linspace(0.5, -0.5, len(_CAUSES)), self.n_arousals)
        sizes = (1 + self.spread * (by_cause + rng.normal(0, 0.5, self.n_arousals))).clip(0, 2)
        shares = self.frequency_rise, self.amplitude_fall
        return Planted(from_s, from_s + self.response_s, *shares, sizes)

    def marks(self) -> list[Mark]:
        """The stages and events, under the NSRR's names."""
        marks = [Mark("Wake|0", 0.0, EPOCH_S)]
        for n, start_s in enumerate(np.arange(EPOCH_S, self._waking_s, _STAGE_S)):
            length_s = min(_STAGE_S, self._waking_s - start_s)
            marks.append(Mark(_CYCLE[n % len(_CYCLE)], start_s, length_s))
        if self.final_wake_s:
            marks.append(Mark("Wake|0", self._waking_s, self.final_wake_s))
        for n, start_s in enumerate(self.arousals_s):
            cause, depth = _CAUSES[n % len(_CAUSES)]
            marks.append(Mark("Arousal|Arousal ()", start_s, AROUSAL_S))
            if cause:
                marks.append(Mark(cause, start_s - _EVENT_S, _EVENT_S))
            if depth:
                marks.append(Mark("SpO2 desaturation|SpO2 desaturation", start_s + 5, 15.0, depth))
        return marks

    def scoring(self) -> SleepScoring:
        """What a scorer would have marked."""
        return SleepScoring.of(self.marks())

    def recording(self) -> Recording:
        """The PPG and ECG."""
        planted, rng = self._planted, np.random.default_rng([self.seed, 7])
        time_s = np.arange(-10, self.duration_s + 10, 0.02)
        source_s = planted.source_s(time_s)
        hr_bpm = np.random.default_rng([self.seed, 5]).uniform(55, 75)
        plain = Simulation(source_s[-1], self.fs, None, self.fs, hr_bpm, seed=self.seed)
        beats_s = plain.heartbeats()
        if self.final_wake_s:
            awake_s = float(np.interp(self._waking_s, time_s, source_s))
            third_s = self.final_wake_s / 3
            stirs_s = np.interp(self.arousals_s[self.seed % 7 :: 7], time_s, source_s)
            moves_s = [*((s, s + 4) for s in stirs_s), (awake_s + third_s, awake_s + 2 * third_s)]
            plain = replace(plain, motion_s=tuple(moves_s))
        beats_s = beats_s[beats_s < source_s[-1] - 2]
        due_s, (from_s, to_s) = np.interp(beats_s, source_s, time_s), self.irregular_s
        is_irregular = (due_s > from_s) & (due_s < to_s)
        is_irregular |= (due_s > self._waking_s) & bool(self.final_wake_s)
        late_s = is_irregular * rng.uniform(-0.2, 0.2, len(beats_s))
        beats_s = beats_s + late_s
        r_peak_s = np.interp(beats_s, source_s, time_s)
        ends_s = self.arousals_s[np.resize([bool(c) for c, _ in _CAUSES], self.n_arousals)]
        pat_s = plain.pat_ms / 1000 * (1 - self.pat_dip * _level(r_peak_s, ends_s + 5, ends_s + 25))
        pat_s -= 0.1 * late_s  # an early beat is weak, and its pulse travels slowly
        source = plain.render(beats_s, np.interp(r_peak_s + pat_s, time_s, source_s)).recording
        ecg = source.ecg and replace(planted, fall=0.0).into(source.ecg, self.duration_s)
        return Recording(planted.into(source.ppg, self.duration_s), ecg=ecg, name="Simulated night")

    def breathing(self) -> Floats:
        """The breath that moves the PPG, as a belt would record it. It does not stop in apneas."""
        time_s = np.arange(-10 * _BREATHING_FS, self.duration_s * _BREATHING_FS) / _BREATHING_FS
        source_s = self._planted.source_s(time_s)[time_s >= 0]
        return np.asarray(np.sin(2 * np.pi * Simulation.breathing_bpm / 60 * source_s))

    def spo2(self) -> Signal:
        """Saturation at 1 Hz: 96%, less the scored desaturations."""
        time_s = np.arange(self.duration_s)
        at_s = self.arousals_s[np.resize([depth > 0 for _, depth in _CAUSES], self.n_arousals)]
        return Signal(96 - _CAUSES[0][1] * _level(time_s, at_s + 5, at_s + 20), 1.0, name="SpO2")

    def write(self, folder: Path, name: str) -> tuple[Path, Path]:
        """Write NAME.edf and NAME-nsrr.xml."""
        recording, edf, xml = self.recording(), folder / f"{name}.edf", folder / f"{name}-nsrr.xml"
        waves = {"Pleth": recording.ppg, "ECG": recording.ecg}
        signals = [
            EdfSignal(np.asarray(s.samples, float), s.fs, label=label)
            for label, s in waves.items()
            if s
        ]
        signals.append(
            EdfSignal(
                np.asarray(self.spo2().samples, float), 1, label="SpO2", physical_range=(0, 100)
            )
        )
        signals.append(EdfSignal(np.asarray(self.breathing(), float), _BREATHING_FS, label="Resp"))
        folder.mkdir(parents=True, exist_ok=True)
        Edf(signals).write(edf)
        root = Element("PSGAnnotation")
        events = SubElement(root, "ScoredEvents")
        for mark in self.marks():
            event = SubElement(events, "ScoredEvent")
            for tag, value in zip(("EventConcept", "Start", "Duration"), mark, strict=False):
                SubElement(event, tag).text = str(value)
        ElementTree(root).write(xml, encoding="utf-8", xml_declaration=True)
        return edf, xml


def write_demo_cohort(folder: Path) -> None:
    """Write ten people's nights of 22 minutes, with a ``records.csv`` that lists them."""
    lines = ["record,subject,file,events"]
    for number in range(1, 11):
        rng, name = np.random.default_rng(number), f"night-{number:02}"
        night = NightSimulation(
            duration_s=1320,
            fs=128,
            n_arousals=15,
            delay_s=rng.uniform(3, 5),
            response_s=rng.uniform(8, 15),
            frequency_rise=rng.uniform(0.1, 0.2),
            amplitude_fall=rng.uniform(0.15, 0.35),
            pat_dip=rng.uniform(0.04, 0.12),
            seed=number,
            final_wake_s=3 * EPOCH_S,
            irregular_s=(700, 800),
            spread=0.8,
        )
        edf, xml = night.write(folder, name)
        lines.append(f"{name},sleeper-{number:02},{edf.name},{xml.name}")
    (folder / "records.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")


def _level(time_s: Floats, from_s: Floats, to_s: Floats, sizes: Floats | float = 1.0) -> Floats:
    """Its size inside each span and zero outside, with a ramp across each edge."""
    if len(from_s) == 0:
        return np.zeros(len(time_s))
    corners_s = np.c_[from_s, from_s, to_s, to_s] + _RAMP_S / 2 * np.array([-1, 1, -1, 1])
    heights = np.outer(np.broadcast_to(sizes, len(from_s)), [0, 1, 1, 0])
    return np.asarray(np.interp(time_s, corners_s.ravel(), heights.ravel()))
