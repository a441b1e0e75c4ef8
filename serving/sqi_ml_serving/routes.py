"""The routes. Each only takes a place, receives its body and hands it to ``Work``."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException

from sqi_ml.errors import InputError
from sqi_ml.report.html import templates
from sqi_ml_serving import openapi
from sqi_ml_serving.gate import Gate
from sqi_ml_serving.requests import Batch, BinaryOptions, FileOptions, Layout, Signals
from sqi_ml_serving.responses import ModelInfo, Result, Results
from sqi_ml_serving.work import Work

_JSON = "application/json"

router = APIRouter()


@router.post("/v1/assess", response_model=Result, **openapi.takes(Signals))
async def assess(request: Request, query: Annotated[Layout, Query()]) -> Response:
    """Assess one recording."""
    return await _from_body(request, _work(request).json, query)


@router.post("/v1/assess/batch", response_model=Results, **openapi.takes(Batch))
async def assess_batch(request: Request, query: Annotated[Layout, Query()]) -> Response:
    """Assess several recordings. One that fails gets an `error`; the others are unaffected."""
    return await _from_body(request, _work(request).batch, query)


@router.post("/v1/assess/binary", response_model=Result, **openapi.takes_bytes())
async def assess_binary(request: Request, query: Annotated[BinaryOptions, Query()]) -> Response:
    """Assess a long recording of raw floats, NaN where missing. Tables come as columns."""
    return await _from_body(request, _work(request).binary, query)


@router.post("/v1/assess/file", response_model=Result, **openapi.takes_file())
async def assess_file(request: Request, query: Annotated[FileOptions, Query()]) -> Response:
    """Assess a file in any format that the command line reads. Zip one that has several parts."""
    return Response(await _from_upload(request, _work(request).file, query), media_type=_JSON)


@router.post("/v1/report", response_class=HTMLResponse, **openapi.takes_file())
async def report(request: Request, query: Annotated[FileOptions, Query()]) -> Response:
    """Assess a file, and return its report page."""
    return HTMLResponse(await _from_upload(request, _work(request).report, query))


@router.get("/v1/model", response_model=ModelInfo, responses=openapi.problems(401))
async def model(request: Request) -> dict[str, Any]:
    """The model in use."""
    return _work(request).model.describe()


@router.get("/health/live")
@router.get("/health/ready")
async def health() -> dict[str, str]:
    """Answers also while the server is busy. It listens only once its model has loaded."""
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse, responses=openapi.problems(401))
def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(_work(request).metrics.exposition(), media_type="text/plain; version=0.0.4")


@router.get("/", include_in_schema=False)
async def upload_page(request: Request) -> Response:
    """A page to drop a file on."""
    template = templates("sqi_ml_serving").get_template("upload.html")
    needs_key = bool(_work(request).settings.api_key)
    return HTMLResponse(template.render(title="Assess a PPG recording", needs_key=needs_key))


def _work(request: Request) -> Work:
    work: Work = request.app.state.work
    return work


async def _from_body(request: Request, work: Callable[..., bytes], query: object) -> Response:
    gate: Gate = request.app.state.gate
    with gate.place():
        return Response(await gate.run(work, await request.body(), query), media_type=_JSON)


async def _from_upload(request: Request, work: Callable[..., bytes], query: FileOptions) -> bytes:
    gate: Gate = request.app.state.gate
    with gate.place():
        try:
            form = await request.form(max_files=1, max_fields=20, max_part_size=1024)
        except ValueError:
            raise HTTPException(400, "The body is not valid multipart/form-data.") from None
        try:
            upload = form.get("file")
            if not isinstance(upload, UploadFile):
                raise InputError("Send the recording as a multipart field named `file`.")
            fields = {name: value for name, value in form.items() if name != "file" and value}
            own = FileOptions.model_validate(fields).model_dump(exclude_unset=True)
            options = query.model_copy(update=own)
            return await gate.run(work, upload.file, upload.filename or "", options)
        finally:
            await form.close()
