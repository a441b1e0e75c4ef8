"""Close-ups for the report of a night, like figures of Rinkevicius 2023 and Luukinen 2024."""

import numpy as np
import pandas as pd

from sqi_ml.assessment import recording_of
from sqi_ml.events import APNEAS, HYPOPNEAS
from sqi_ml.recording import Signal
from sqi_ml.report.plotting import PALETTE, Plots, as_uri, legend_above, panels
from sqi_ml.sleep import Night
from sqi_ml.sleep.frequency_amplitude import FrequencyAmplitude
from sqi_ml.sleep.inclusion import InclusionRules, starts_and_ends
from sqi_ml.sleep.series import pat_series, raw_pat, values_at
from sqi_ml.sleep.step_fit import fit_steps

_CLOSE_UP_S, _LEAD_S = 360.0, 20.0
_SHADE = "#1c253014"


def draw(night: Night, spo2: Signal | None) -> dict[str, Plots]:
    """The plots that the night allows, for the sections on events and on arousals."""
    return {"events": _pat_in_apneas(night, spo2), "arousals": _typical_response(night)}


def _pat_in_apneas(night: Night, spo2: Signal | None) -> Plots:
    """PAT and SpO2 in the six minutes that have the most apneas and hypopneas with a PAT."""
    breathing = night.events[night.events["type"].isin(APNEAS + HYPOPNEAS)]
    measured_s = breathing.dropna(subset="pat_change_after_percent")["start_s"].to_numpy()
    if len(measured_s) == 0:
        return {}
    following = np.searchsorted(measured_s, measured_s + _CLOSE_UP_S) - np.arange(len(measured_s))
    from_s = max(measured_s[following.argmax()] - _LEAD_S, 0)
    to_s = min(from_s + _CLOSE_UP_S, recording_of(night).duration_s)
    time_s, (beat_s, raw_ms) = np.arange(from_s, to_s, 0.2), raw_pat(night)
    shown = (beat_s >= from_s) & (beat_s <= to_s)
    figure, every = panels(1, 1 + (spo2 is not None), height=2.0, sharex=True, fitted=False)
    every[0].plot(beat_s[shown], raw_ms[shown], ".", color="#999", ms=3, label="before")
    every[0].plot(time_s, values_at(pat_series(night), time_s), label="after post-processing")
    low_ms, high_ms = np.nanpercentile(values_at(pat_series(night), time_s), [0, 100])
    room_ms = max(high_ms - low_ms, 20) / 2  # wild values before post-processing run off the scale
    every[0].set(ylabel="PAT (ms)", ylim=(low_ms - room_ms, high_ms + room_ms))
    legend_above(every[0])
    if spo2 is not None:
        every[1].plot(time_s, values_at(spo2, time_s), color=PALETTE[2])
        every[1].set(ylabel="SpO2 (%)")
    for start_s, end_s in zip(*starts_and_ends(breathing), strict=True):
        for axes in every if start_s < to_s and end_s > from_s else ():
            axes.axvspan(start_s, end_s, color=_SHADE, linewidth=0)
    every[-1].set(xlim=(from_s, to_s), xlabel="Time (s); apneas and hypopneas are shaded")
    figure.align_ylabels()
    title = "PAT where apneas and hypopneas come closest together"
    return {(title, "as Figure 6 of Rinkevičius et al."): as_uri(figure)}


def _typical_response(night: Night) -> Plots:
    """The fits to one arousal: of those with the most responses, the one of median size."""
    included = night.arousals[night.arousals["included"]]
    if included.empty:
        return {}
    responses = included[["frequency_response", "amplitude_response"]].astype(float).sum(axis=1)
    ranked = included[responses == responses.max()].sort_values("amplitude_magnitude")
    arousal = ranked.iloc[len(ranked) // 2]
    start_s, end_s, margin_s = arousal["start_s"], arousal["end_s"], InclusionRules().margin_s
    window = FrequencyAmplitude.between(recording_of(night), start_s - margin_s, end_s + margin_s)
    if window is None:
        return {}
    figure, every = panels(2, height=2.8, fitted=False)
    labels = {"frequency": "Frequency (Hz)", "amplitude": "Amplitude (the PPG's unit)"}
    for axes, (name, label) in zip(every, labels.items(), strict=True):
        time_s, values = window.time_s - start_s, getattr(window, name)
        axes.axvspan(0, end_s - start_s, color=_SHADE, linewidth=0, label="arousal")
        axes.plot(time_s, values, color=PALETTE[1], label="series")
        axes.plot(time_s, fit_steps(time_s, values)(time_s), color=PALETTE[0], label="fit")
        if pd.notna(delay_s := arousal[f"{name}_delay_s"]):
            axes.axvline(delay_s, color="black", linestyle=":", label="response")
        axes.set(xlabel="Seconds from the arousal's start", ylabel=label)
        legend_above(axes)
    title = f"The fits to a typical arousal, at {start_s:,.0f} s"
    return {(title, "as Figure 2 of Luukinen et al."): as_uri(figure)}
