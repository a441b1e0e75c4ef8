"""The work behind each route: from the body of a request to the body of its answer.

It knows nothing of where it runs, which is a thread of the worker or a child process.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

from sqi_ml import Assessment, Model, Recording, assess
from sqi_ml.errors import LimitError
from sqi_ml.options import Options
from sqi_ml.pipeline.assess import check_window_count
from sqi_ml.report.page import render
from sqi_ml_serving import decode, encode, requests
from sqi_ml_serving.live.replay import samples_of
from sqi_ml_serving.metrics import Tally
from sqi_ml_serving.problems import EXPECTED, Failed, Problem
from sqi_ml_serving.settings import Settings
from sqi_ml_serving.sizes import NotSmall, Size, SmallLimits

Kind: TypeAlias = Literal["json", "batch", "binary", "file", "report", "replay"]

_Task: TypeAlias = tuple[Recording, Options]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Job:
    """What a request asks for, in plain values that can be sent to another process.

    Attributes:
        kind: Which route it came by.
        query: The options that its query gave.
        content_type: Its ``Content-Type`` header.
        request_id: What the log calls it.
    """

    kind: Kind
    query: dict[str, Any]
    content_type: str
    request_id: str


@dataclass(frozen=True)
class Work:
    """Answers jobs.

    Attributes:
        model: The model that the service was given, or None. With None, a job that names a classic
            detector gets the classic model, and any other the default one.
        settings: The limits.
        count: Is told of each assessment, for the metrics.
        small_only: Whether to raise ``NotSmall`` rather than do a large job.
    """

    model: Model | None
    settings: Settings
    count: Callable[[Tally], None]
    small_only: bool = False

    def answer(self, job: Job, body: Iterable[bytes]) -> Iterator[bytes]:
        """The answer, in parts. The whole body has been read before the first part comes."""
        if job.kind == "json":
            return self._json(body, requests.Layout(**job.query))
        if job.kind == "batch":
            return self._batch(body, requests.Layout(**job.query))
        if job.kind == "binary":
            return self._binary(body, requests.BinaryOptions(**job.query))
        return self._upload(body, job)

    def _json(self, body: Iterable[bytes], query: requests.Layout) -> Iterator[bytes]:
        task = self._from_json(decode.parse_json(body, self.settings.limits), query)
        return encode.result(self._assess_alone(task), query.layout)

    def _binary(self, body: Iterable[bytes], query: requests.BinaryOptions) -> Iterator[bytes]:
        recording = decode.from_binary(body, query, self.settings.limits)
        task = self._task(recording, query.checked())
        return encode.result(self._assess_alone(task), "columns")

    def _upload(self, body: Iterable[bytes], job: Job) -> Iterator[bytes]:
        limits = self.settings.limits
        if self.small_only:
            limits = SmallLimits(**vars(limits))
        query = requests.FileOptions(**job.query)
        recording, options, layout = decode.from_upload(body, job.content_type, query, limits)
        if job.kind == "replay":
            self._check_small(Size.of([(recording, Options())]))
            return iter([samples_of(recording)])
        result = self._assess_alone(self._task(recording, options))
        if job.kind == "report":
            return iter([render(result).encode()])
        return encode.result(result, layout)

    def _batch(self, body: Iterable[bytes], query: requests.Layout) -> Iterator[bytes]:
        """Each recording gets its own result or error, once the whole is known to be in bounds."""
        items = self._read_batch(body, query)
        size = Size.of([task for _, task in items if not isinstance(task, Problem)])
        size.check_batch(self.settings)
        self._check_small(size)
        yield b'{"results":['
        for place, (name, task) in enumerate(items):
            if place:
                yield b","
            outcome = task if isinstance(task, Problem) else _or_problem(self._assess, task)
            if isinstance(outcome, Problem):
                yield encode.to_json(Failed(id=name, error=outcome).model_dump())
            else:
                yield from encode.result(outcome, query.layout, id=name)
        yield b"]}"

    def _read_batch(
        self, body: Iterable[bytes], query: requests.Layout
    ) -> list[tuple[str | None, _Task | Problem]]:
        parsed = decode.parse_json(body, self.settings.limits)
        items = requests.Batch.model_validate(parsed).recordings
        if len(items) > self.settings.max_batch:
            raise LimitError(f"A batch may hold {self.settings.max_batch} recordings. Split it.")
        return [(_id_of(item), _or_problem(self._from_json, item, query)) for item in items]

    def _from_json(self, parsed: Any, query: requests.Layout) -> _Task:
        signals = requests.Signals.model_validate(parsed, strict=True)
        own = signals.model_fields_set & set(requests.Options.model_fields)
        options = query.model_copy(update=signals.model_dump(include=own))
        return self._task(decode.from_signals(signals, self.settings.limits), options.checked())

    def _task(self, recording: Recording, options: Options) -> _Task:
        check_window_count(recording, options, self.settings.max_windows)
        return recording, options

    def _check_small(self, size: Size) -> None:
        if self.small_only and not size.is_small:
            raise NotSmall

    def _assess_alone(self, task: _Task) -> Assessment:
        self._check_small(Size.of([task]))
        return self._assess(task)

    def _assess(self, task: _Task) -> Assessment:
        recording, options = task
        result = assess(recording, self.model, **vars(options))
        self.count(Tally.of(result))
        return result


def _or_problem(step: Callable[..., _Value], *arguments: Any) -> _Value | Problem:
    try:
        return step(*arguments)
    except EXPECTED as error:
        return Problem.of(error)


def _id_of(item: Any) -> str | None:
    name = item.get("id") if isinstance(item, dict) else None
    return name[:200] if isinstance(name, str) else None
