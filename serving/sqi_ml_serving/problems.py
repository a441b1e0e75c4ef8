"""Errors, as short RFC 9457 problem documents that never repeat the samples that were sent."""

import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException

from sqi_ml.errors import InputError, LimitError
from sqi_ml_serving.logs import log

MEDIA_TYPE = "application/problem+json"
EXPECTED = (HTTPException, InputError, RequestValidationError, ValidationError)
CLOSE = {"Connection": "close"}
CLIENT_LEFT = 499
"""The status, in the log and the metrics, of a client that hung up."""

_LONGEST_DETAIL = 600
_SEE_THE_DOCS = ". The page /docs lists every route, with its method and its fields."
_MOST_CHOICES = 200
_LONGEST_CHOICE = 200  # a longer text is refused as the value of an option
_RETRY_SMALL_AFTER_S, _RETRY_LARGE_AFTER_S = 1, 5
_SHORTAGES = {errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN}
# ONNX Runtime and threading have no type of error for a lack of memory.
_NO_MEMORY = re.compile("bad_alloc|Failed to allocate|can't start new thread")


class Problem(BaseModel):
    """What went wrong, and the way out."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    needs: str | None = Field(
        default=None,
        exclude_if=lambda needs: needs is None,
        description="Only in a 422 that one option mends: its name, such as `fs`, `ppg`, `ecg` or "
        "`select`. Send the file again with it.",
    )
    choices: list[str] = Field(
        default_factory=list,
        exclude_if=lambda choices: not choices,
        description=f"Up to {_MOST_CHOICES} values that the file offers for that option, if any.",
    )

    @classmethod
    def of(cls, error: Exception) -> "Problem":
        """Describe one of the ``EXPECTED`` errors."""
        if isinstance(error, RelayedError):
            return error.problem
        status, detail = 413 if isinstance(error, LimitError) else 422, str(error)
        if isinstance(error, HTTPException):
            status, detail = error.status_code, error.detail
            detail += _SEE_THE_DOCS if status in (404, 405) and not detail.endswith(".") else ""
        elif isinstance(error, RequestValidationError | ValidationError):
            faults = ((".".join(map(str, e["loc"]))[:60], e["msg"]) for e in error.errors()[:3])
            detail = (
                "; ".join(f"{place or 'body'}: {what}" for place, what in faults) + _SEE_THE_DOCS
            )
        detail = _encodable(detail[:_LONGEST_DETAIL])
        problem = cls(title=HTTPStatus(status).phrase, status=status, detail=detail)
        if isinstance(error, InputError):
            fitting = [choice for choice in error.choices if 0 < len(choice) <= _LONGEST_CHOICE]
            problem.needs = error.needs
            problem.choices = [_encodable(choice) for choice in fitting[:_MOST_CHOICES]]
        return problem


class RelayedError(HTTPException):
    """A problem that a child process has described, on its way to the client unchanged."""

    def __init__(self, problem: Problem, headers: Mapping[str, str] | None) -> None:
        super().__init__(problem.status, problem.detail, headers)
        self.problem = problem


class Failed(BaseModel):
    """A recording of a batch that could not be assessed."""

    id: str | None = Field(description="As given.")
    error: Problem


def unavailable(cause: str, *, large: bool = False, close: bool = False) -> HTTPException:
    """A 503, which says when to try again.

    Args:
        cause: A sentence on why the request cannot be served now.
        large: Whether it is a large request, for which room takes longer to come free.
        close: Whether to end the connection, since the rest of the body is not wanted.
    """
    headers = {"Retry-After": str(_RETRY_LARGE_AFTER_S if large else _RETRY_SMALL_AFTER_S)}
    return HTTPException(503, f"{cause} Try again shortly.", headers | (CLOSE if close else {}))


def body_too_large(limit_mb: int) -> HTTPException:
    """A 413 for a body over the limit."""
    return HTTPException(
        413, f"A body may hold {limit_mb} MB. Split the recording, or upload it zipped."
    )


def explain(error: Exception, request_id: str) -> Exception:
    """Turn any error into one of the ``EXPECTED``, and log it if it was not one.

    A machine that is short of memory, disk or files gives a 503. Anything else is a fault.
    """
    if isinstance(error, EXPECTED):
        return error
    log.error("failure", exc_info=error, extra={"fields": {"request_id": request_id}})
    lacks_memory = isinstance(error, MemoryError) or _NO_MEMORY.search(str(error))
    if lacks_memory or _is_shortage(error):
        return unavailable("The server is short of memory or disk space.", large=True)
    return HTTPException(500, f"A fault in sqi-ml. Its log has it under {request_id}.")


@contextmanager
def raising_shortages() -> Iterator[None]:
    """Let a shortage that a reader has reworded be seen as one, since the file is not to blame."""
    try:
        yield
    except InputError as error:
        cause = error.__context__
        while cause and not _is_shortage(cause):
            cause = cause.__context__
        if cause:
            raise cause from None
        raise


def _is_shortage(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _SHORTAGES


def respond(error: Exception) -> Response:
    """The response for one of the ``EXPECTED`` errors."""
    problem = Problem.of(error)
    headers: Mapping[str, str] | None = getattr(error, "headers", None)
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


async def handle(_: Request, error: Exception) -> Response:
    """``respond``, as FastAPI's exception handler."""
    return respond(error)


def _encodable(text: str) -> str:
    """A file's names may hold lone surrogates, which JSON in UTF-8 cannot."""
    return text.encode(errors="replace").decode()
