"""Finding three axes of acceleration among a file's channels, and bringing them to g."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.io import names, probes
from sqi_ml.io.source import Channel
from sqi_ml.recording import Signal, adopt_samples, check_rate

_COUNTS_PER_G = np.array([1000, *2 ** np.arange(5, 15)])
_PLAUSIBLE_G = (0.5, 3.0)  # the median magnitude, from a badly calibrated sensor to a sprint
_SAME_RATE = 0.005
_STILL_S = 2.0
_LONG_SAMPLES = 2**23  # three days at 32 Hz. Beyond it, half the memory matters more than 8 digits


@dataclass(frozen=True, eq=False)
class Accelerometer:
    """Three channels, how many of their units make 1 g, and their samples in g."""

    axes: list[Channel]
    units_per_g: float
    signal: Signal


def choose_accelerometer(channels: list[Channel], notes: list[str]) -> Accelerometer | None:
    """The first accelerometer that can be used. Choices and losses are added to ``notes``."""
    found = names.acc_channels(channels)
    sensors = _triples(found, "[xyz]") or _triples(found, r"[xyz\d]")
    if found and not sensors:
        notes.append(
            f"The acceleration was ignored: it needs three axes at one rate, and the file has "
            f"{names.listed(found)}."
        )
    for axes in sensors:
        try:
            accelerometer = _load(axes, notes)
        except InputError as error:
            notes.append(f"The acceleration {names.listed(axes)} was ignored: {error}")
            continue
        if len(sensors) > 1:
            notes.append(f"Of {len(sensors)} accelerometers, {names.listed(axes)} was used.")
        return accelerometer
    return None


def _triples(channels: list[Channel], axis: str) -> list[list[Channel]]:
    """Channels whose names differ only in the axis. Cut labels may not differ at all."""
    groups = defaultdict(list)
    for channel in channels:
        # Axes that are stamped one by one get rates that differ a little.
        fs = next((c.fs for c in channels if _is_same_rate(c.fs, channel.fs)), channel.fs)
        groups[re.sub(axis, "", channel.name.lower()), fs].append(channel)
    return [
        sorted(group[first : first + 3], key=lambda channel: channel.name.lower())
        for group in groups.values()
        if len(group) % 3 == 0
        for first in range(0, len(group), 3)
    ]


def _is_same_rate(fs: float | None, other: float | None) -> bool:
    return bool(fs and other and abs(fs / other - 1) < _SAME_RATE)


def _load(axes: list[Channel], notes: list[str]) -> Accelerometer:
    fs = check_rate(axes[0].fs or 0)
    samples = np.empty((0, 3))
    for place, axis in enumerate(axes):
        column = axis.load()
        if place == 0:
            kind = np.float32 if len(column) > _LONG_SAMPLES else np.float64
            samples = np.empty((len(column), 3), kind)
        elif (axis.fs, axis.start_s) != (axes[0].fs, axes[0].start_s):
            time_s = axes[0].start_s - axis.start_s + np.arange(len(samples)) / fs
            column = np.interp(time_s * (axis.fs or fs), np.arange(len(column)), column)
        elif len(column) != len(samples):
            raise InputError("its axes differ in length.")
        with np.errstate(over="ignore"):
            samples[:, place] = column
        del column
    units_per_g = _units_per_g(samples, fs, names.units_per_g(axes[0]), notes)
    samples /= units_per_g
    name = ", ".join(axis.name for axis in axes)
    signal = adopt_samples(samples, fs, start_s=axes[0].start_s, name=name)
    return Accelerometer(axes, units_per_g, signal)


def _units_per_g(samples: Floats, fs: float, stated: float | None, notes: list[str]) -> float:
    """How many units make 1 g: the stated number if gravity agrees, or else what gravity shows."""
    magnitude, steady = _gravity(samples, fs)
    low, high = _PLAUSIBLE_G
    if stated and low <= magnitude / stated <= high:
        return stated
    if not steady:
        if not stated:
            raise InputError("it has no unit, and no gravity to tell the unit from.")
        notes.append("The acceleration does not show gravity, so activity may be misjudged.")
        return stated
    if stated and 0.01 < magnitude / stated < 0.08:
        return stated  # the small offset that is left once gravity has been taken out
    usual = [scale for scale in (1.0, names.STANDARD_GRAVITY) if low <= magnitude / scale <= 2]
    nearest = _COUNTS_PER_G[np.argmin(np.abs(np.log(_COUNTS_PER_G / magnitude)))]
    scale = usual[0] if usual else float(nearest) if 0.8 < magnitude / nearest < 1.25 else magnitude
    if stated or not usual:
        why = "does not fit its stated unit" if stated else "has no known unit"
        notes.append(f"The acceleration {why}. Going by gravity, {scale:.5g} was taken as 1 g.")
    return scale


def _gravity(samples: Floats, fs: float) -> tuple[float, bool]:
    """The median magnitude, and whether most of it keeps its direction as gravity does."""
    with np.errstate(over="ignore", invalid="ignore"):
        present = np.isfinite(samples).all(axis=1) & samples.any(axis=1)
        if not present.any():
            raise InputError("it holds only zeros or missing values.")
        known = samples if present.all() else samples[present]
        rows = probes.windows(known, max(8, round(_STILL_S * fs)), 500)
        magnitude = float(np.median(np.linalg.norm(rows, axis=2)))
        steady = np.median(np.linalg.norm(rows.mean(axis=1), axis=1))
    if not 0 < magnitude < np.inf:
        raise InputError("its values are impossible.")
    return magnitude, bool(steady > magnitude / 2)
