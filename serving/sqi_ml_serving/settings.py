"""The service's settings, from ``SQI_ML_*`` environment variables. See docs/serving.md."""

import os
from dataclasses import dataclass, field, fields

from sqi_ml.errors import InputError
from sqi_ml.io.limits import Limits
from sqi_ml.recording import MAX_DURATION_S

_MB = 2**20


@dataclass(frozen=True)
class Settings:
    """Each is read from its name in capitals, after ``SQI_ML_``. Limits hold for each worker."""

    model: str = ""
    api_key: str = field(default="", repr=False)
    concurrency: int = 2
    queue: int = 16
    max_body_mb: int = 512
    max_unpacked_mb: int = 1024
    max_samples: int = 25_000_000
    max_duration_s: int = 48 * 3600
    max_windows: int = 200_000
    max_batch: int = 100
    body_timeout_s: int = 30

    @classmethod
    def from_environment(cls) -> "Settings":
        """Read and check them."""
        values = {}
        for item in fields(cls):
            name = f"SQI_ML_{item.name.upper()}"
            if text := os.environ.get(name, "").strip():
                least = 0 if item.name == "queue" else 1
                values[item.name] = text if item.type is str else _whole(name, text, least)
        return cls(**values)  # type: ignore[arg-type]

    @property
    def max_body_bytes(self) -> int:
        """The largest request body."""
        return self.max_body_mb * _MB

    @property
    def limits(self) -> Limits:
        """The limits on one recording."""
        duration_s = min(self.max_duration_s, MAX_DURATION_S)
        return Limits(duration_s, self.max_samples, self.max_unpacked_mb * _MB)


def _whole(name: str, text: str, least: int) -> int:
    if not text.isdecimal() or int(text) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {text!r}.")
    return int(text)
