"""From a file's channels to the PPG, acceleration and ECG of a Recording."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, option
from sqi_ml.io import names, probes
from sqi_ml.io.accelerometer import choose_accelerometer
from sqi_ml.io.extra_ppg import choose_extra_ppg, is_ambient
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Channel, Source
from sqi_ml.recording import (
    CHANNEL_CHOICE,
    MAX_FS_HZ,
    MIN_PPG_FS_HZ,
    Recording,
    Signal,
    adopt_samples,
    check_rate,
)

MOST_UNNAMED = 64
"""More columns than this, without names, are not searched for a pulse."""

_SAME_RATE, _VERY_DIFFERENT = 1e-3, 5.0
_HIGHEST_READING = 300  # of a pulse rate or a saturation. Raw light is counted in thousands
_SPO2_PERCENT = (20.0, 100.5)  # oximeters write 0, 127 or the like when they have no reading


def choose(
    source: Source,
    name: str,
    limits: Limits,
    *,
    fs: float | None = None,
    ppg: str | None = None,
    ecg: str | None = None,
) -> Recording:
    """Load the channels that an assessment needs, and say what had to be chosen or dropped.

    Args:
        source: The opened file. Its ``explanations`` gain the reason for each choice.
        name: The recording's title.
        limits: How long a channel may be.
        fs: The rate that the user gave. It serves channels that have none, and overrules the
            file's rate only if that is implausible.
        ppg: The name of the PPG, which is then read without the further ones.
        ecg: The name of the ECG, or ``"none"``.
    """
    if not source.channels:
        raise InputError("it holds no signals. Pass the file with the PPG waveform.")
    notes: list[str] = []
    found, factor = _ppg_and_rate_factor(source, fs, ppg, notes)
    timed = {channel: _timed(channel, fs, factor, limits) for channel in source.channels}
    best, pulse = _clearest([timed[channel] for channel in found], notes, source.explanations)
    if turns := probes.signals_taking_turns(pulse.samples, pulse.fs):
        notes.append(
            f"The samples of {pulse.name!r} lie on {turns} separate curves, as if devices or "
            "lights took turns in it. If so, every result is wrong: give each its own column."
        )
    rest = [timed[channel] for channel in source.channels if channel not in found]
    if ecg:
        leads = [] if ecg.lower() == "none" else [names.named(list(timed.values()), ecg, "ecg")]
    else:
        leads = names.ecg_channels(rest)
    accelerometer, lead = choose_accelerometer(rest, notes), _first_usable(leads, notes)
    acc = accelerometer.signal if accelerometer else None
    source.explanations.extend(
        f"By name or unit, the {role} is {signal.name!r}."
        for role, signal in (("acceleration", acc), ("ECG", None if ecg else lead))
        if signal
    )
    alike = [] if ppg else [*found, *names.colour_channels(source.channels)]
    others = [own for channel, own in timed.items() if channel in alike and own is not best]
    extra_ppg = choose_extra_ppg(pulse, others, limits, notes)
    return Recording(
        pulse,
        acc,
        lead,
        extra_ppg,
        start_time=source.start_time,
        time_of_day=source.time_of_day,
        name=name,
        warnings=tuple(dict.fromkeys([*source.warnings, *notes])),
        _marks=source.marks(),
        _has_local_stamps=source.has_local_stamps,
    )


def choose_spo2(
    source: Source, limits: Limits, fs: float | None = None, ppg: str | None = None
) -> Signal | None:
    """The first saturation channel that holds a possible value, in percent.

    ``fs`` and ``ppg`` are as for ``choose``, so that it gets the same time base.
    """
    found = list(filter(names.is_spo2, source.channels))
    for channel in _timed_as_the_ppg(found, source, limits, fs, ppg):
        if channel.fs is None:
            raise InputError(
                f"the SpO2 has no time column and no rate. Give the rate with {option('fs')}.",
                needs="fs",
            )
        signal = channel.as_signal()
        values = signal.samples
        fractions = np.sum((values > 0.5) & (values <= 1.005)) > np.sum(values > 1.005)
        percent = values * 100 if fractions and probes.varies(values) else values
        possible = (percent >= _SPO2_PERCENT[0]) & (percent <= _SPO2_PERCENT[1])
        if possible.any():
            percent = np.where(possible, np.minimum(percent, 100), np.nan)
            return adopt_samples(percent, signal.fs, start_s=signal.start_s, name=signal.name)
    return None


def choose_breathing(
    source: Source, limits: Limits, fs: float | None, ppg: str | None, name: str
) -> Signal | None:
    """The channel of this name, or else the first that is named like a breathing signal, if any."""
    channels = source.channels
    found = [names.named(channels, name)] if name else list(filter(names.is_breathing, channels))
    return _timed_as_the_ppg(found, source, limits, fs, ppg)[0].as_signal() if found else None


def _timed_as_the_ppg(
    channels: list[Channel], source: Source, limits: Limits, fs: float | None, ppg: str | None
) -> list[Channel]:
    """Channels that are read apart from the PPG, at the rates that ``choose`` would give them."""
    factor = 1.0
    if fs is not None and any(channel.fs for channel in channels):
        with suppress(InputError):  # the file has no PPG whose rate ``fs`` could mend
            _, factor = _ppg_and_rate_factor(source, fs, ppg, [])
    return [_timed(channel, fs, factor, limits) for channel in channels]


def _ppg_and_rate_factor(
    source: Source, fs: float | None, ppg: str | None, notes: list[str]
) -> tuple[list[Channel], float]:
    """The channels that may be the PPG, and the factor that they put on all of the file's rates."""
    found = (
        [names.named(source.channels, ppg, "ppg")] if ppg else _ppg_candidates(source, fs, notes)
    )
    return found, _rate_factor(found, fs, source, notes)


def _ppg_candidates(source: Source, fs: float | None, notes: list[str]) -> list[Channel]:
    """The channels that may be the PPG: by name, as the only signal, or else by their samples."""
    channels = source.channels
    found = names.ppg_channels(channels) or [c for c in channels if _is_raw_light(c, fs)]
    if [channel.name for channel in found] == ["cardiac"] and not _shows_pulse(found[0], fs):
        # In BIDS that may be an ECG, with the PPG beside it.
        found = [c for c in channels if names.is_pulse(c) and _shows_pulse(c, fs)] or found
    if found:
        source.explanations.append(f"By name, the PPG is {names.listed(found)}.")
        return [c for c in found if (c.fs or math.inf) >= MIN_PPG_FS_HZ] or found
    only = "There is one signal, so it is the PPG."
    if len(channels) == 1 and not names.is_pulse(channels[0]):
        if not names.is_something_else(channels[0]):
            source.explanations.append(only)
            return channels
    elif len(channels) == 1 and (channels[0].fs or fs or 0) < MIN_PPG_FS_HZ:
        return channels  # to be refused for its rate, which says more than its name
    found = [c for c in channels if names.is_pulse(c) and _may_be_waveform(c, fs)]
    if not found and all(names.is_unnamed(c) or not _could_be_ppg(c) for c in channels):
        found = [c for c in channels if names.is_unnamed(c) and probes.is_measured(c.load())]
        if len(found) > 1:
            return _holding_a_pulse(found, source, fs, notes)
    if len(found) != 1:
        raise _cannot_tell(source)
    if len(channels) == 1:
        source.explanations.append(only)
    else:
        notes.append(
            f"No channel is named as a PPG; {found[0].name!r} was taken for it. "
            f"Use {option('ppg', 'NAME')} for another."
        )
    return found


def _holding_a_pulse(
    unnamed: list[Channel], source: Source, fs: float | None, notes: list[str]
) -> list[Channel]:
    if fs is None and unnamed[0].fs is None:
        raise _no_rate(unnamed, source)
    if len(unnamed) > MOST_UNNAMED:
        raise _cannot_tell(source, "So many may be clips, and no channels of one recording. ")
    found = [channel for channel in unnamed if _shows_pulse(channel, fs)]
    if not found:
        raise _cannot_tell(source, "None of the unnamed ones shows a clear pulse. ")
    notes.append(
        f"No channel is named as a PPG. Of {len(unnamed)} without a name, a pulse was found in "
        f"{names.listed(found)}. Use {option('ppg', 'NAME')} for another."
    )
    return found


def _shows_pulse(channel: Channel, fs: float | None) -> bool:
    rate = channel.fs or fs or 0
    return rate >= MIN_PPG_FS_HZ and probes.shows_pulse(channel.load(), check_rate(rate))


def _cannot_tell(source: Source, tried: str = "") -> InputError:
    return InputError(
        f"cannot tell which is the PPG among {names.listed(source.channels)}. {tried}If one is a "
        f"pulse waveform, not a heart-rate or SpO2 series, name it with {option('ppg', 'NAME')}. "
        f"{source.hint}".strip(),
        needs="ppg",
        choices=[channel.name for channel in source.channels],
    )


def _no_rate(channels: list[Channel], source: Source) -> InputError:
    if source.clock_problem:
        return InputError(
            f"the {source.clock_problem}. To take the rows as evenly spaced instead, give their "
            f"rate with {option('fs')}.",
            needs="fs",
        )
    return InputError(
        f"there is no time column and no sampling rate for {names.listed(channels)}. "
        f"Give the rate with {option('fs')}. {source.hint}".strip(),
        needs="fs",
    )


def _is_raw_light(channel: Channel, fs: float | None) -> bool:
    if not (names.may_be_raw_light(channel) and _may_be_waveform(channel, fs)):
        return False
    return probes.raw_level(channel.load()) > _HIGHEST_READING


def _could_be_ppg(channel: Channel) -> bool:
    if names.is_something_else(channel) or names.is_pulse(channel):
        return False
    return probes.is_measured(channel.load())


def _may_be_waveform(channel: Channel, fs: float | None) -> bool:
    rate = channel.fs or fs
    if rate is None:
        return True
    return rate >= MIN_PPG_FS_HZ and probes.is_waveform(channel.load(), check_rate(rate))


def _rate_factor(found: list[Channel], fs: float | None, source: Source, notes: list[str]) -> float:
    """The factor on the file's rates: 1, unless its PPG rate is implausible and ``fs`` mends it."""
    pulse = found[0]
    if fs is None:
        if pulse.fs is None:
            raise _no_rate([pulse], source)
        return 1.0
    fs = check_rate(fs)
    given = option("fs", f"{fs:g}")
    if pulse.fs is None:
        source.explanations.append(f"The file gives no rate, so {given} was used.")
    if pulse.fs is None or math.isclose(fs, pulse.fs, rel_tol=_SAME_RATE):
        return 1.0
    stated = f"gives the PPG's rate as {pulse.fs:.6g} Hz"
    if pulse.fs < MIN_PPG_FS_HZ:
        problem = "too low for a waveform"
    elif any(math.isclose(fs, other.fs or 0, rel_tol=_SAME_RATE) for other in found):
        return 1.0  # it is the rate of another PPG, so it says nothing against the file
    elif _only_pulses_at(pulse, fs):
        problem = "at which it shows no pulse"
    else:
        notes.append(
            f"{given} was ignored: the file {stated}, and that was used. If the file is wrong, "
            "correct its header or remove its time column."
        )
        return 1.0
    notes.append(
        f"The file {stated}, {problem}, so {given} was used instead. The other channels' rates "
        "were scaled with it."
    )
    return fs / pulse.fs


def _only_pulses_at(pulse: Channel, fs: float) -> bool:
    """Whether the samples show a pulse at this rate, and none at the file's very different one."""
    own = pulse.fs or fs
    if fs < MIN_PPG_FS_HZ or max(own / fs, fs / own) < _VERY_DIFFERENT:
        return False
    samples = pulse.load()
    return probes.shows_pulse(samples, fs) and not probes.shows_pulse(samples, min(own, MAX_FS_HZ))


def _timed(channel: Channel, fs: float | None, factor: float, limits: Limits) -> Channel:
    """The channel at its own rate times ``factor``, or else at ``fs``, and held to the limits."""
    rate = channel.fs * factor if channel.fs else fs

    def load() -> Floats:
        if rate is None:
            raise InputError("it has no usable time column, and no rate was given.")
        checked = check_rate(rate)
        samples = channel.load()
        limits.check_channel(len(samples), checked)
        return samples

    return replace(channel, fs=rate, load=load, start_s=channel.start_s / factor)


def _clearest(
    found: list[Channel], notes: list[str], explanations: list[str]
) -> tuple[Channel, Signal]:
    """The channel whose pulse repeats best, and its samples. Ambient light is passed over."""
    if len(found) == 1:
        return found[0], found[0].as_signal()
    clarity, level = {}, {}
    for channel in found:
        signal = channel.as_signal()
        clarity[channel] = probes.periodicity(signal.samples, signal.fs)
        level[channel] = np.nan_to_num(probes.raw_level(signal.samples))
    scores = ", ".join(f"{channel.name!r} {clarity[channel]:.2f}" for channel in found)
    explanations.append(f"From 0 to 1, the pulse repeats this well: {scores}.")
    brightest = max(found, key=level.__getitem__)
    for best in sorted(found, key=clarity.__getitem__, reverse=True):
        signal = best.as_signal()
        if best is brightest or not is_ambient(signal, brightest.as_signal()):
            break
        explanations.append(
            f"{best.name!r} was passed over: it is so dark that it is ambient light."
        )
    notes.append(
        f"{CHANNEL_CHOICE} {names.listed(found)}, {best.name!r} has the clearest pulse and was "
        f"used. Use {option('ppg', 'NAME')} for another."
    )
    return best, signal


def _first_usable(leads: list[Channel], notes: list[str]) -> Signal | None:
    for lead in leads:
        try:
            signal = lead.as_signal()
        except InputError as error:
            notes.append(f"The ECG {lead.name!r} was ignored: {error}")
            continue
        if not probes.varies(signal.samples):
            notes.append(f"The ECG {lead.name!r} was ignored: it is flat or empty.")
            continue
        if len(leads) > 1:
            notes.append(
                f"Of the ECG leads {names.listed(leads)}, {lead.name!r} was used. "
                f"Use {option('ecg', 'NAME')} for another."
            )
        return signal
    return None
