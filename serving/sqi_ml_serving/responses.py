"""What the routes return, as the schemas that document it. ``encode`` writes it.

The docstring under a field is its description in the OpenAPI document. The tables are in
``table_schemas``.
"""

from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from sqi_ml import options
from sqi_ml.model.vetoes import CAUSES
from sqi_ml_serving.problems import Failed
from sqi_ml_serving.table_schemas import (
    AnswerPart,
    Day,
    DayColumns,
    Epoch,
    EpochColumns,
    Heartbeat,
    HeartbeatColumns,
    Hrv,
    HrvColumns,
    HrvWindow,
    PatColumns,
    PatSample,
    Pulse,
    PulseColumns,
    PulseShape,
    PulseShapeColumns,
    Window,
    WindowColumns,
    ZeroToOne,
    one_of,
    shape_figures,
)


def _left_out_if_missing() -> Any:
    return Field(None, exclude_if=lambda value: value is None)


class Thresholds(AnswerPart):
    """For each output that the model has, the probability from which its answer is yes."""

    basic: ZeroToOne
    """The least `p_basic` of a fair pulse, from 0 to 1."""
    high: ZeroToOne = _left_out_if_missing()
    """The least `p_high` of an excellent pulse, from 0 to 1."""
    interval: ZeroToOne = _left_out_if_missing()
    """The least `p_interval` of a trusted interval, from 0 to 1."""
    hr: ZeroToOne = _left_out_if_missing()
    """The least `p_hr` of a reported tracked rate, from 0 to 1."""


class ModelInfo(AnswerPart):
    """The model in use."""

    name: str
    """The name in its manifest, such as `default` or `classic`."""
    id: str
    """A digest of its graphs, which tells two models of one name apart."""
    thresholds: Thresholds
    """Its own thresholds. A request's options do not change what is listed here."""
    needs: list[str]
    """The signals besides the PPG that it cannot do without: `acc`, `ecg`, both or none."""


class Caveats(AnswerPart):
    """Whether a headline figure may not stand for the whole recording.

    Each is `small` if little of the time lies behind the figure, `one-sided` if that time differs
    from the rest, and otherwise null.
    """

    hr_tracked_bpm: str | None
    """The caveat of the tracked heart rate: `small`, `one-sided` or null."""
    hr_bpm: str | None
    """The caveat of the heart rate from intervals: `small`, `one-sided` or null."""
    rmssd_ms: str | None
    """The caveat of heart rate variability: `small`, `one-sided` or null."""
    breathing_rate_bpm: str | None
    """The caveat of the breathing rate: `small` or null."""


class Withheld(AnswerPart):
    """A stretch for which the model's guards allow no vital signs."""

    start_s: float
    """Its start, in seconds from the recording's start."""
    end_s: float
    """Its end, in seconds from the recording's start."""
    cause: str = Field(description=f"What the guards found there. {one_of(CAUSES)}")


class EcgSummary(AnswerPart):
    """The ECG, and how the pulses follow it."""

    n_heartbeats: int
    """The count of R peaks."""
    usable_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, in which the ECG is usable."""
    irregular_share_of_beats: ZeroToOne | None
    """The share of the heartbeats, from 0 to 1, that lie in an irregular rhythm."""
    pat_share_of_beats: ZeroToOne | None
    """The share of the heartbeats, from 0 to 1, that have a trusted pulse arrival time."""
    lag_ms: float | None
    """The usual time from an R peak to its pulse's upstroke, in milliseconds. Null if the pulses
    do not follow the ECG."""
    lag_ambiguous: bool | None
    """Whether other lags fit too, so that arrival times may be off by whole beats."""


_ShapeMedians: Any = shape_figures("_ShapeMedians")


class MorphologySummary(_ShapeMedians):  # type: ignore[misc]
    """The shape of the excellent pulses of the whole recording."""

    n_pulses: int
    """The count of rows in `morphology`: the fair and the excellent pulses."""


class CoverageByPoint(AnswerPart):
    """A coverage for each point by which a pulse can be timed."""

    peak: ZeroToOne | None
    """The share of the segments, from 0 to 1, when pulses are timed by their systolic peak."""
    onset: ZeroToOne | None
    """The share of the segments, from 0 to 1, when pulses are timed by their foot."""
    upstroke: ZeroToOne | None
    """The share of the segments, from 0 to 1, when pulses are timed by their steepest upstroke."""


class Coverage(AnswerPart):
    """How much of the recording gives each measure.

    The last four are null unless the pulses follow an ECG. They come from Armanac-Julian 2022,
    where a 10 s segment is covered if its count of values is within 10% of its heartbeats.
    """

    interval_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, in trusted intervals."""
    tracked_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, with a tracked rate. Null if the model has no tracker."""
    pulse_rate: CoverageByPoint | None
    """The segments that are covered by pulses."""
    pat: CoverageByPoint | None
    """The segments that are covered by pulse arrival times."""
    amplitude: ZeroToOne | None
    """The share of the segments, from 0 to 1, that are covered by amplitudes."""
    energy_artifact_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, that the paper's energy rule calls an artifact."""


_OPTION_FIELDS: dict[str, Any] = {
    option.name: (
        dict[str, float] if option.takes_constants else option.plain_type,
        Field(description=option.help),
    )
    for option in options.definitions(options.Options)
    if option.name != "epochs"
}
_OptionFields: Any = create_model("_OptionFields", __base__=AnswerPart, **_OPTION_FIELDS)


class OptionsUsed(_OptionFields):  # type: ignore[misc]
    """The options that produced a result. Null means that the default held."""


class Summary(AnswerPart):
    """The whole recording. Its figures come from the trusted part alone."""

    format_version: int
    """The version of the layout of results, counted from 1."""
    version: str
    """The version of sqi-ml that produced the result."""
    model: ModelInfo
    """The model that produced it."""
    settings: OptionsUsed
    """The options that produced it."""
    warnings: list[str]
    """What to know before using the figures, in sentences. Read these first."""
    start_time: str | None
    """When the recording began, in ISO 8601, if that is known. It may lack a time zone."""
    timezone: str | None
    """The zone of `start_time`, the timestamps and the days: a name, or an offset from UTC."""
    n_epochs: int | None
    """The count of rows in `epochs`. Null if none were asked for."""
    duration_s: float
    """The recording's length in seconds, gaps included."""
    ppg_channel: str
    """The channel on which shapes and amplitudes were measured. Empty if it has no name."""
    polarity: Literal["normal", "inverted"]
    """Whether that channel's pulses point up (`normal`) or down at the start."""
    polarity_turns_s: list[float]
    """When the PPG turns over, in seconds from the recording's start."""
    n_pulses: int
    """The count of detected pulses, of any quality."""
    basic_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, in fair or excellent pulses."""
    high_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, in excellent pulses."""
    hr_bpm: float | None
    """The heart rate of the mean trusted interval, in beats per minute. It leans towards rest."""
    hr_tracked_bpm: float | None
    """The mean heart rate as tracked through motion, in beats per minute. Null if too little of
    the time has one, or the model has no tracker."""
    pat_ms: float | None
    """The median pulse arrival time, in milliseconds. It needs an ECG."""
    amplitude_variation: float | None
    """The median change of amplitude from one pulse to the next, as a ratio to their mean."""
    breathing_rate_bpm: float | None
    """The mean breathing rate, in breaths per minute. Null unless 30 s have one."""
    breathing_fraction: ZeroToOne | None
    """The share of the time, from 0 to 1, with a breathing rate."""
    caveats: Caveats
    """The headline figures that may not stand for the whole recording."""
    withheld: list[Withheld]
    """The stretches that get no vital signs."""
    hrv: Hrv
    """The heart rate variability of the whole recording."""
    ecg: EcgSummary | None
    """The ECG's figures. Null without an ECG."""
    morphology: MorphologySummary | None
    """The medians and spreads of the indices of shape. Null unless they were asked for."""
    coverage: Coverage
    """How much of the recording gives each measure."""


class Result(AnswerPart):
    """An assessment. A null means that a value is not known or not trusted.

    Each table is an array of rows. With `layout=columns`, and always from the binary route, it is
    an object of columns.
    """

    model: ModelInfo
    """The model that produced the result."""
    summary: Summary
    """The figures of the whole recording, with warnings."""
    pulses: list[Pulse] | PulseColumns
    """A row for each detected pulse, in the order of time."""
    windows: list[Window] | WindowColumns
    """A row for each window."""
    hrv: list[HrvWindow] | HrvColumns
    """A row of heart rate variability for each five minutes."""
    heartbeats: list[Heartbeat] | HeartbeatColumns = _left_out_if_missing()
    """Only with an ECG: a row for each R peak."""
    pat: list[PatSample] | PatColumns = _left_out_if_missing()
    """Only with an ECG: the pulse arrival time, with a row for each 0.2 s."""
    epochs: list[Epoch] | EpochColumns = _left_out_if_missing()
    """Only if `epochs` were given: a row for each, in their order."""
    days: list[Day] | DayColumns = _left_out_if_missing()
    """Only if the recording's start is known: a row for each calendar day."""
    morphology: list[PulseShape] | PulseShapeColumns = _left_out_if_missing()
    """Only with `morphology=true`: a row for each fair or excellent pulse."""


class BatchResult(Result):
    """The assessment of one recording of a batch."""

    id: str | None
    """The `id` that the recording was sent with."""


class Results(BaseModel):
    """The answer to a batch."""

    results: list[BatchResult | Failed] = Field(
        description="For each recording in order, its result, or an `error` if it has none."
    )


class Health(AnswerPart):
    """The answer of a health check."""

    status: Literal["ok"]
    """Always `ok`."""
