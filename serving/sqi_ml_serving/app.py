"""The routes."""

from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field

from sqi_ml import InputError, Model, Recording, Signal, __version__, assess


class _Series(BaseModel):
    fs: float
    samples: list[float | None] = Field(fail_fast=True)


class _Axes(BaseModel):
    fs: float
    samples: list[list[float | None]] = Field(fail_fast=True)


class _Body(BaseModel):
    ppg: _Series
    acc: _Axes | None = None
    ecg: _Series | None = None
    ppg_delay_ms: float | None = None


def create_app(model: Model) -> FastAPI:
    """The service for one model."""
    app = FastAPI(title="sqi-ml", version=__version__, docs_url=None, redoc_url=None)

    @app.exception_handler(InputError)
    @app.exception_handler(RequestValidationError)
    def refuse(_: Request, error: Exception) -> Response:
        detail = str(error)
        if isinstance(error, RequestValidationError):
            first = error.errors()[0]
            detail = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        problem = {"title": "Unprocessable Content", "status": 422, "detail": detail}
        return Response(orjson.dumps(problem), 422, media_type="application/problem+json")

    @app.post("/v1/assess")
    def assess_json(body: _Body) -> Response:
        parts = {
            name: Signal(part.samples, part.fs)
            for name, part in body
            if isinstance(part, _Series | _Axes)
        }
        result = assess(
            Recording(parts["ppg"], parts.get("acc"), parts.get("ecg")),
            model,
            ppg_delay_ms=body.ppg_delay_ms,
        )
        tables = {name: table.to_dict("records") for name, table in result.tables.items()}
        content = {"model": model.describe(), "summary": result.summary, **tables}
        return Response(orjson.dumps(content), media_type="application/json")

    @app.get("/v1/model")
    def describe_model() -> dict[str, Any]:
        return model.describe()

    @app.get("/health/live")
    @app.get("/health/ready")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    return app
