"""Errors, as short RFC 9457 problem documents that never repeat what was sent."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException

from sqi_ml.errors import InputError, LimitError

MEDIA_TYPE = "application/problem+json"
EXPECTED = (HTTPException, InputError, RequestValidationError, ValidationError)

_LONGEST_DETAIL = 600


class Problem(BaseModel):
    """What went wrong, and the way out."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str

    @classmethod
    def of(cls, error: Exception) -> "Problem":
        """Describe one of the ``EXPECTED`` errors."""
        status, detail = 413 if isinstance(error, LimitError) else 422, str(error)
        if isinstance(error, HTTPException):
            status, detail = error.status_code, error.detail
        elif isinstance(error, RequestValidationError | ValidationError):
            faults = ((".".join(map(str, e["loc"]))[:60], e["msg"]) for e in error.errors()[:3])
            detail = "; ".join(f"{place or 'body'}: {what}" for place, what in faults)
        detail = detail[:_LONGEST_DETAIL].encode(errors="replace").decode()
        return cls(title=HTTPStatus(status).phrase, status=status, detail=detail)


class Failed(BaseModel):
    """A recording of a batch that could not be assessed."""

    id: str | None = Field(description="As given.")
    error: Problem


def respond(error: Exception) -> Response:
    """The response for one of the ``EXPECTED`` errors."""
    problem = Problem.of(error)
    headers: Mapping[str, str] | None = getattr(error, "headers", None)
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


async def handle(_: Request, error: Exception) -> Response:
    """``respond``, as FastAPI's exception handler."""
    return respond(error)
