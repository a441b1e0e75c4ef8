"""What the routes take."""

from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field

from sqi_ml.pipeline.options import Polarity, parse_constants
from sqi_ml.simulate import Simulation

Detector = Literal["tracking", "elgendi", "envelope", "slope", "lazaro"]
Rate = Annotated[float, Field(description="Sampling rate, Hz.")]
Start = Annotated[float, Field(description="Time of the first sample, s.")]


class _Closed(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Options(_Closed):
    """The options of ``sqi-ml assess``."""

    window_s: float = Field(
        10,
        ge=1,
        validation_alias=AliasChoices("window_s", "window"),
        description="Length of a row of `windows`, s.",
    )
    step_s: float | None = Field(
        None,
        ge=0.1,
        validation_alias=AliasChoices("step_s", "step"),
        description="From window to window, s. By default, `window_s`.",
    )
    polarity: Polarity = Field("auto", description="`inverted` if the pulses point down.")
    detector: Detector = "tracking"
    refinement: Literal["parabola", "spline", "regression"] = "parabola"
    interval_threshold: float | None = Field(
        None, ge=0, le=1, description="The least `p_interval` of a reported interval."
    )
    ppg_delay_ms: float | None = Field(
        None, description="How long the device delays the PPG against the ECG, ms."
    )
    ecg_guided: str = Field(
        "", max_length=200, description="Constants of the ECG-guided index, as `k=3,theta2=0.0005`."
    )
    features: bool = Field(False, description="Add every feature to `pulses`.")

    def arguments(self) -> dict[str, Any]:
        """As ``assess`` takes them."""
        constants = parse_constants(filter(None, self.ecg_guided.split(",")))
        return self.model_dump(include=set(Options.model_fields)) | {"ecg_guided": constants}


class Layout(Options):
    """The options, and the form of the answer."""

    layout: Literal["rows", "columns"] = Field(
        "rows", description="Each table as an object per row, or as an array per column."
    )


class FileOptions(Layout):
    """The options, and how to read a file."""

    fs: float | None = Field(None, description="The PPG's rate, Hz, if the file has none.")
    ppg: str | None = Field(None, max_length=200, description="The PPG channel's name.")
    ecg: str | None = Field(None, max_length=200, description="The ECG's name, or `none`.")


class BinaryOptions(Options):
    """The options, and what the bytes hold."""

    fs: float = Field(description="The PPG's rate, Hz.")
    dtype: Literal["float32", "float64"] = Field("float32", description="Little-endian.")
    acc_fs: float | None = Field(None, description="The acceleration's rate, Hz.")
    acc_samples: int = Field(0, ge=0, description="How many x, y, z triples, in g, follow the PPG.")
    ecg_fs: float | None = Field(None, description="The ECG's rate, Hz.")
    ecg_samples: int = Field(0, ge=0, description="How many ECG samples come last.")


class Series(_Closed):
    """One channel."""

    fs: Rate
    samples: list[float | None] = Field(fail_fast=True, description="Any unit; null if missing.")
    start_s: Start = 0


class Axes(_Closed):
    """Acceleration."""

    fs: Rate
    samples: list[list[float | None] | None] = Field(
        fail_fast=True, description="[x, y, z] in g, gravity included; null if missing."
    )
    start_s: Start = 0


def _example() -> dict[str, Any]:
    ppg = Simulation(duration_s=12, fs=25).run().recording.ppg
    return {"ppg": {"fs": 25, "samples": ppg.samples.round(2).tolist()}}


class Signals(Options):
    """A recording. Options given here win over those in the query."""

    model_config = ConfigDict(json_schema_extra={"examples": [_example()]})

    ppg: Series
    acc: Axes | None = None
    ecg: Series | None = None
    id: str | None = Field(None, max_length=200, description="Names a recording of a batch.")


class Batch(_Closed):
    """Several recordings."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"recordings": [_example()]}]})

    # Checked one by one, so that a fault in one spares the others.
    recordings: list[Any] = Field(
        min_length=1, description="Each as the body of `/v1/assess`, optionally with an `id`."
    )
