"""What the routes take. The options of reading and assessing come from ``sqi_ml.options``."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    create_model,
    model_validator,
)

from sqi_ml import options
from sqi_ml.errors import InputError, flag
from sqi_ml.errors import option as spelled
from sqi_ml.io.epoch_table import MAX_EPOCHS, EpochTable
from sqi_ml.io.epochs import OWN_MARKS
from sqi_ml.io.live.feed import MOST_PPG_CHANNELS
from sqi_ml.simulate import Simulation
from sqi_ml.stream.live import STREAM_OPTIONS

Rate = Annotated[float, Field(description="The sampling rate, in Hz.")]
Start = Annotated[
    float, Field(description="The first sample's time, in seconds from the recording's start.")
]

_LONGEST_TEXT = 200
_MOST_KEYS = 100
_Text = Annotated[str, Field(max_length=_LONGEST_TEXT)]


class _Closed(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _few_keys(cls, given: Any) -> Any:
        """Each unknown key would get an error of its own, which takes far more than the key."""
        if isinstance(given, dict) and len(given) > _MOST_KEYS:
            raise ValueError(f"it has {len(given):,} keys, which is more than there are fields")
        return given


def _as_field(option: options.Definition) -> tuple[Any, Any]:
    """An option's type and field. It may also be given under its flag's name, such as `window`."""
    kind, default = option.plain_type, option.default
    rules: dict[str, Any] = {"description": option.help}
    if (short_name := flag(option.name)[2:].replace("-", "_")) != option.name:
        rules["validation_alias"] = AliasChoices(option.name, short_name)
        rules["description"] += f" It may also be sent as `{short_name}`."
    if option.limits:
        low, high = option.limits
        rules |= {"ge": low, "le": high if high < math.inf else None}
    if option.choices:
        kind = Literal[option.choices]
        kind = kind | None if default is None else kind
    elif option.takes_constants:
        kind, default = str, ""
        rules["description"] += " Give them as `k=3,theta2=0.0005`."
    if option.name == "epochs":
        rules["description"] += (
            " Here a table is its rows as JSON text, or a second file of a form, and never a path."
        )
    elif kind in (str, str | None):
        rules["max_length"] = _LONGEST_TEXT
    return kind, Field(default, **rules)


def _fields_of(
    group: type[options.Options] | type[options.ReadOptions], only: tuple[str, ...] = ()
) -> Any:
    chosen = [one for one in options.definitions(group) if not only or one.name in only]
    fields: dict[str, Any] = {one.name: _as_field(one) for one in chosen}
    return create_model(f"{group.__name__}Fields", __base__=_Closed, **fields)


_AssessFields: Any = _fields_of(options.Options)
_ReadFields: Any = _fields_of(options.ReadOptions)
_StreamFields: Any = _fields_of(options.Options, only=STREAM_OPTIONS)


class Span(_Closed):
    """A labelled span. Without an end, it lasts until the next such span, or to the end."""

    label: _Text | int = Field(description="What to call it, such as the name of a condition.")
    start_s: float | _Text = Field(
        validation_alias=AliasChoices("start_s", "start"),
        description="Its start, in seconds from the recording's start or as a clock time.",
    )
    end_s: float | _Text | None = Field(
        None, validation_alias=AliasChoices("end_s", "end"), description="Its end, likewise."
    )


_Spans = Annotated[list[Span], Field(max_length=MAX_EPOCHS, fail_fast=True)]
_SPANS: TypeAdapter[list[Span]] = TypeAdapter(_Spans)


def _as_epochs(given: object) -> object:
    """The epochs as the library takes them. It would open any other text as a path."""
    if given in (None, "", OWN_MARKS) or isinstance(given, EpochTable):
        return given or None
    if isinstance(given, str) and not given.lstrip().startswith("["):
        raise InputError(
            f"The service opens no path for {spelled('epochs')}. Send rows with label, start_s and "
            f"end_s, a second file in the form, or {OWN_MARKS!r}."
        )
    spans = _SPANS.validate_json(given) if isinstance(given, str) else _SPANS.validate_python(given)
    return [span.model_dump() for span in spans]


class Options(_AssessFields):  # type: ignore[misc]
    """The options of an assessment."""

    def checked(self) -> options.Options:
        """The options as the library takes them."""
        values: dict[str, Any] = {}
        for defined in options.definitions(options.Options):
            value = getattr(self, defined.name)
            if defined.takes_constants:
                value = options.parse_constants(filter(None, value.split(",")))
            values[defined.name] = _as_epochs(value) if defined.name == "epochs" else value
        return options.Options(**values)


class Layout(Options):
    """The options, and the form of the answer."""

    layout: Literal["rows", "columns"] = Field(
        "rows", description="Each table as an object per row, or as an array per column."
    )


class FileOptions(_ReadFields, Layout):  # type: ignore[misc]
    """The options, and how to read a file."""


class BinaryOptions(Options):
    """The options, and what the bytes hold."""

    fs: float = Field(description="The PPG's sampling rate, in Hz.")
    dtype: Literal["float32", "float64"] = Field(
        "float32", description="The type of every sample. It is little-endian."
    )
    acc_fs: float | None = Field(None, description="The acceleration's sampling rate, in Hz.")
    acc_samples: int = Field(0, ge=0, description="How many x, y, z triples, in g, follow the PPG.")
    ecg_fs: float | None = Field(None, description="The ECG's sampling rate, in Hz.")
    ecg_samples: int = Field(0, ge=0, description="How many ECG samples come last.")


class Series(_Closed):
    """One channel."""

    fs: Rate
    samples: list[float | None] = Field(
        fail_fast=True, description="The samples, in any unit. A missing one is null."
    )
    start_s: Start = 0


class Axes(_Closed):
    """Acceleration."""

    fs: Rate
    samples: list[list[float | None] | None] = Field(
        fail_fast=True,
        description="A row [x, y, z] for each sample, in g, gravity included; null if missing.",
    )
    start_s: Start = 0


def _example() -> dict[str, Any]:
    ppg = Simulation(duration_s=12, fs=25).run().recording.ppg
    return {"ppg": {"fs": 25, "samples": ppg.samples.round(2).tolist()}}


class Signals(Options):
    """A recording. An option given here wins over the query's, which otherwise holds."""

    model_config = ConfigDict(json_schema_extra={"examples": [_example()]})

    ppg: Series = Field(description="The photoplethysmogram.")
    acc: Axes | None = Field(None, description="The acceleration, which helps in motion.")
    ecg: Series | None = Field(None, description="One ECG lead, which adds pulse arrival time.")
    epochs: _Spans | None = Field(None, description="Spans that each get a row in `epochs`.")
    id: str | None = Field(None, max_length=200, description="Names a recording of a batch.")


class Batch(_Closed):
    """Several recordings."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"recordings": [_example()]}]})

    # Checked one by one, so that a fault in one spares the others.
    recordings: list[Any] = Field(
        min_length=1, description="Each as the body of `/v1/assess`, optionally with an `id`."
    )


_StreamName = Annotated[str, Field(min_length=1, max_length=_LONGEST_TEXT)]
_Row = Annotated[list[float | None], Field(max_length=MOST_PPG_CHANNELS, fail_fast=True)]


class StreamOptions(_StreamFields):  # type: ignore[misc]
    """What a stream is opened with. docs/live-service.md describes each field."""

    fs: float | None = None
    acc_fs: float | None = None
    channels: int | None = Field(None, ge=1, le=MOST_PPG_CHANNELS)
    dtype: Literal["float32", "float64"] = "float32"
    acc_samples: int | None = Field(None, ge=0)
    layout: Literal["rows", "columns"] = "rows"
    waveform: bool = False
    name: _StreamName | None = None


class StreamMessage(_Closed):
    """A text message to a stream that is open."""

    ppg: Annotated[list[float | _Row | None], Field(fail_fast=True)] | None = None
    acc: Annotated[list[_Row | None], Field(fail_fast=True)] | None = None
    acc_samples: int | None = Field(None, ge=0)
    end: bool = False


class WatchOptions(_Closed):
    """Which stream to watch."""

    name: _StreamName
