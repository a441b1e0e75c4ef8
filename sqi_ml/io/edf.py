"""EDF files."""

import warnings
from functools import partial
from pathlib import Path

import edfio

from sqi_ml.errors import InputError
from sqi_ml.io.source import Channel, Source


def open_edf(path: Path) -> Source:
    """List the signals of an EDF file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            edf = edfio.read_edf(path)
        except (ValueError, IndexError):
            raise InputError("the EDF header is damaged. Export the file again.") from None
    if not edf.is_continuous:
        raise InputError("the EDF file has gaps (EDF+D). Export each stretch on its own.")
    channels = [
        Channel(s.label, s.sampling_frequency, partial(getattr, s, "data"), s.physical_dimension)
        for s in edf.signals
    ]
    return Source(channels, warnings=[str(warning.message) for warning in caught])
