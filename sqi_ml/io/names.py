"""What a channel's name and unit say that it holds."""

import re
from collections.abc import Iterable

import numpy as np

from sqi_ml.errors import InputError
from sqi_ml.io.source import Channel

STANDARD_GRAVITY = 9.80665

_MOST_LISTED = 100
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]\s*$")
_PER_G = {"g": 1.0, "mg": 1000.0} | dict.fromkeys(
    ("m/s2", "ms-2", "m/s/s", "m/sec2", "mps2"), STANDARD_GRAVITY
)
_DERIVED = (
    r"rate\b|\b(hr|hrv|pr|bpm|ibi|ppi|rri?|pp|intervals?|quality|sqi|snr|stat|status|flags?|peaks?"
    r"|beats?|onsets?|amplitude|pwa|ptt|gain|current|labels?|mask|valid|artifacts?|trigger|events?"
    r"|markers?|confidence|index|count|counter|fs|time|timestamp|off|contact|imp|impedance)\b"
)
_OTHER_SENSOR = (
    r"ambient|ambiant|\b(amb|dark|resp[a-z]*|rip|thor[a-z]*|abd[a-z]*|eda|gsr|temp[a-z]*|eeg|emg"
    r"|eog|gyr[a-z]*|mag[a-z]*|abp|art|cvp|co|[a-z]*flow|pressure|battery|lux)\b"
)
_PPG = (
    r"ppg|pleth|plth|bvp|blood volume|\bpulse? ?(wave|signal|curve)|\b(sp o 2|spo 2|ox[a-z]*) wave"
    r"|\b(plet|ppu)\b"
)
_COLOUR = r"\b(ir|nir|infra ?red|red|green|grn|blue)\b"
_LIGHT = rf"{_COLOUR}|\b(led|cardiac)\b|^ledc \d"
_LIGHT_COUNTS = rf"^{_COLOUR}( \d)? counts?$"
_CAMERA = r"^((mean|avg|average) )?[rgb]( (mean|avg|average))?$"
_EMOTIBIT = r"^p[irg]$"
_PERSON = (
    r"\b(?:(?:p|pp|sub|subj|subject|participant|person|patient|player|partner|user) (?:\d+|[a-z])"
    r"|mother|maternal|father|parent|child|infant|baby|fo?etal|therapist|client|teacher|student)\b"
)
_SPO2 = r"\bs[pa] ?o 2\b|saturation|\b(osat|sat|spo|o 2 sat)\b"
_ECG = r"ecg|ekg|^(lead )?(ml ?)?(ii|iii)$|^(lead (i|v)|ml ?i|a ?v[rlf]|mcl( \d)?)$"
_ACC = r"\b[xyz]?(acc|acce?l[a-z]*|acc[xyz])\b|^a ?[xyz]$|^(axis )?[xyz]( axis)?$|^xyz\b"
_BREATHING = r"(?i)^(?!.*rate)(resp|rsp|breath|thor|chest$|abd|(air)?flow|co2$)"
_UNNAMED = r"^(column|col|ch|channel|a|ai|analog|adc|signal|sig|values?|data|raw|)( ?\d+)?$"


def named(channels: list[Channel], name: str, given_as: str | None = None) -> Channel:
    """The channel that the user names, with or without its case, unit and description.

    Args:
        channels: Those of the file.
        name: What the user gave.
        given_as: The option that held the name, which an error then asks for again.
    """
    if channel := _answering_to(name, channels):
        return channel
    raise InputError(
        f"there is no channel {name!r}. Choose one of {listed(channels)}.",
        needs=given_as,
        choices=[channel.name for channel in channels] if given_as else (),
    )


def name_meant(name: str, offered: Iterable[str]) -> str | None:
    """Like ``named``, among the names of columns that are not channels yet. None if none fits."""
    channel = _answering_to(name, list(map(_called, offered)))
    return channel.name if channel else None


def _answering_to(name: str, channels: list[Channel]) -> Channel | None:
    wanted = name.strip().casefold()
    for found in (
        [c for c in channels if c.name == name],
        [c for c in channels if c.name.casefold() == wanted],
        [c for c in channels if _label(c).casefold() == wanted],
        [c for c in channels if c.name.casefold() == _BRACKETS.sub("", wanted).strip()],
        [c for c in channels if _BRACKETS.sub("", c.name[:200]).strip().casefold() == wanted],
        [c for c in channels if c.name.casefold().endswith(f".{wanted}")],
        [c for c in channels if c.alias and c.alias.casefold() == wanted],
    ):
        if found:
            return found[0]
    return None


def listed(channels: Iterable[Channel]) -> str:
    """Channel names for a message."""
    names = [repr(channel.name[:80]) for channel in channels]
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def ppg_channels(channels: list[Channel]) -> list[Channel]:
    """Channels called a PPG; failing those, ones called after a light or beside an ambient one."""
    raw = [c for c in channels if not _is_derived(c) and not _says(c, _OTHER_SENSOR)]
    camera = [c for c in raw if _says(c, _CAMERA)]
    optical = any(_says(c, "ambient") for c in channels)
    rest = [c for c in raw if not is_spo2(c) and not _says(c, _ECG)]
    return (
        [c for c in raw if _says(c, _PPG) and not is_spo2(c)]
        or [c for c in rest if _says(c, _LIGHT)]
        or [c for c in rest if optical and _says(c, r"^ch(annel)? \d+$")]
        or camera * (len(camera) == 3)
    )


def says_ppg(name: str) -> bool:
    """Whether a channel of this name would be taken for a PPG, or at least for a pulse."""
    return says_ppg_plainly(name) or is_pulse(_called(name))


def says_ppg_plainly(name: str) -> bool:
    """Whether it names a PPG, in a way that cannot mean a heart rate as well."""
    return bool(ppg_channels([_called(name)]))


def says_acc_or_ecg(name: str) -> bool:
    """Whether a channel of this name would be taken for acceleration or an ECG."""
    return bool(acc_channels([_called(name)]) or ecg_channels([_called(name)]))


def says_something_else(name: str) -> bool:
    """Whether this name rules out a PPG."""
    return is_something_else(_called(name))


def says_another_sensor(name: str) -> bool:
    """Whether it names an ECG, an accelerometer or any other sensor that is no PPG."""
    return says_acc_or_ecg(name) or _says(_called(name), rf"{_OTHER_SENSOR}|\bimu\b")


def role_words(name: str) -> set[str]:
    """The usual words for what a channel of this name holds, as they occur in ``fs_ppg``."""
    if ecg_channels([_called(name)]):
        return {"ecg", "ekg"}
    if acc_channels([_called(name)]):
        return {"acc", "accel", "imu"}
    return {"ppg", "pleth", "bvp"} if says_ppg(name) else set()


def _called(name: str) -> Channel:
    return Channel(name, None, lambda: np.empty(0))


def may_be_raw_light(channel: Channel) -> bool:
    """Whether it has a name that some devices give to raw light, and others to a reading.

    EmotiBit's ``PI`` and ``PR`` are an oximeter's perfusion index and pulse rate. OpenSignals calls
    red and infrared light ``SpO2``.
    """
    return _says(channel, _EMOTIBIT) or is_spo2(channel)


def describes_ecg(description: str) -> bool:
    """Whether a sentence about a channel speaks of an ECG, and not of a pulse."""
    words = _words(description)
    return bool(re.search("ecg|ekg|electrocardio", words)) and not re.search(f"{_PPG}|puls", words)


def colour_channels(channels: list[Channel]) -> list[Channel]:
    """Channels called after an LED's colour and nothing else. They are a PPG even beside one."""
    plain = rf"^((led|raw|ch|channel|\d+) )*{_COLOUR}( (led|raw|signal|\d+))*$"
    return [channel for channel in channels if _says(channel, plain) and not _is_derived(channel)]


def is_background(channel: Channel) -> bool:
    """Whether its name hints at light that no LED made, as ``ppgamb`` and ``green_bg`` do."""
    return _says(channel, r"amb\b|\b(background|bg|bkg|offset)\b")


def is_colour(name: str) -> bool:
    """Whether a channel's name holds a colour of light."""
    return re.search(f"{_COLOUR}|{_CAMERA}|{_EMOTIBIT}", _words(name)) is not None


def of_different_people(name: str, other: str) -> bool:
    """Whether two channels' names tell people apart, as ``PPG P1`` and ``PPG P2`` do."""
    return re.findall(_PERSON, _words(name)) != re.findall(_PERSON, _words(other))


def ecg_channels(channels: list[Channel]) -> list[Channel]:
    """ECG leads: lead II, then those called ECG, then the rest."""
    leads = [
        c
        for c in channels
        if (_says(c, _ECG) or (_says(c, r"^(i|v( \d)?)$") and _unit(c) in ("mv", "uv")))
        and not _is_derived(c)
        and not _says(c, r"\b(resp[a-z]*|edr)\b")
    ]
    return sorted(leads, key=lambda c: (not _says(c, r"\b(ml)?ii\b"), not _says(c, "ecg|ekg")))


def acc_channels(channels: list[Channel]) -> list[Channel]:
    """Channels that may be axes of an accelerometer."""
    return [
        c
        for c in channels
        if (_says(c, _ACC) or units_per_g(c))
        and not _says(c, r"\b(gyr[a-z]*|mag[a-z]*|norm|time|timestamp)\b")
        and _unit(c) not in ("deg/s", "deg/sec", "rad/s", "dps", "ut", "gauss")
    ]


def units_per_g(channel: Channel) -> float | None:
    """How many of a channel's units make 1 g, if they are units of acceleration."""
    return _PER_G.get(re.sub(r"[\s^()*]", "", _unit(channel)).replace("²", "2"))


def is_spo2(channel: Channel) -> bool:
    """Whether it holds oxygen saturation."""
    return _says(channel, _SPO2) and not (_is_derived(channel) or _says(channel, "pleth|wave|ppg"))


def is_breathing(channel: Channel) -> bool:
    """Whether it holds a waveform of breathing, such as a belt's or the airflow."""
    return re.search(_BREATHING, channel.name) is not None


def is_unnamed(channel: Channel) -> bool:
    """Whether the name says nothing, like ``column 2``."""
    return _says(channel, _UNNAMED)


def is_pulse(channel: Channel) -> bool:
    """Whether it has a name that is given to both a waveform and a rate."""
    pattern = r"^(finger )?(pulse?|hr|hart|heart|heart ?rate|pulse ?ox[a-z]*)$"
    return _says(channel, pattern) and _unit(channel) not in ("bpm", "1/min", "%")


def is_something_else(channel: Channel) -> bool:
    """Whether the name or unit rules out a PPG."""
    return (
        _is_derived(channel)
        or _says(channel, f"{_OTHER_SENSOR}|{_SPO2}")
        or bool(ecg_channels([channel]))
        or bool(units_per_g(channel) or (acc_channels([channel]) and not _says(channel, "^[xy]$")))
    )


def _is_derived(channel: Channel) -> bool:
    if _says(channel, _LIGHT_COUNTS):
        return False
    return _says(channel, _DERIVED) or _unit(channel) in ("bpm", "1/min", "ms", "ohm", "kohm")


def _says(channel: Channel, pattern: str) -> bool:
    return re.search(pattern, _words(_label(channel))) is not None


def _words(name: str) -> str:
    """A name as lower-case words and numbers between spaces: ``ppgGreen_2`` is ``ppg green 2``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold().replace("é", "e")
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def _label(channel: Channel) -> str:
    """The name without a unit in brackets or a description after a comma."""
    name = channel.name[:200].split(", ")[0]
    unit = _BRACKETS.search(name)
    if unit and not re.search(f"(?i){_PPG}|{_LIGHT}|ambient|imp|ecg|^ii$", unit[1]):
        name = name[: unit.start()] or name
    return name.strip(" ,")


def _unit(channel: Channel) -> str:
    bracketed = _BRACKETS.search(channel.name[-200:])
    return (channel.unit or (bracketed[1] if bracketed else "")).strip().lower()
