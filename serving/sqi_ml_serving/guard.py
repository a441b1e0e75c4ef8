"""What every request passes: an id, the API key, the body limit, a log line and metrics."""

import asyncio
import hashlib
import hmac
import re
import time
import uuid

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sqi_ml_serving.logs import log
from sqi_ml_serving.metrics import Metrics
from sqi_ml_serving.problems import respond
from sqi_ml_serving.settings import Settings

_REQUEST_ID = re.compile(r"[\w-]{1,64}", re.ASCII)
_OPEN = re.compile(r"/(health/\w+|docs|openapi\.json|static-offline-docs/[\w.-]+)?")
_CLIENT_LEFT = 499


class Guard:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app = app
        self._settings = settings
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answer one request, whatever goes wrong."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, headers, status = time.perf_counter(), Headers(scope=scope), _CLIENT_LEFT
        given = headers.get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = MutableHeaders(scope=message)
                marks.update({"X-Request-ID": request_id, "X-Content-Type-Options": "nosniff"})
                marks.setdefault("Cache-Control", "no-store")
            await send(message)

        try:
            refusal = self._refusal(scope["path"], headers)
            await (respond(refusal) if refusal else self._app)(
                scope, self._limit(receive), send_marked
            )
        except ClientDisconnect:
            pass
        except Exception:
            log.exception("failure", extra={"fields": {"request_id": request_id}})
            fault = HTTPException(500, f"A fault in sqi-ml. Its log has it under {request_id}.")
            await respond(fault)(scope, receive, send_marked)
        route, seconds = getattr(scope.get("route"), "path", "other"), time.perf_counter() - started
        self._metrics.count_request(route, status, seconds)
        fields = {"request_id": request_id, "route": route, "status": status}
        log.info("request", extra={"fields": fields | {"ms": round(1000 * seconds, 1)}})

    def _refusal(self, path: str, headers: Headers) -> HTTPException | None:
        if self._settings.api_key and not _OPEN.fullmatch(path) and not self._has_key(headers):
            detail = "Send the API key as `Authorization: Bearer KEY` or `X-API-Key: KEY`."
            return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > self._settings.max_body_bytes:
            return self._too_large()
        return None

    def _has_key(self, headers: Headers) -> bool:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        given = headers.get("x-api-key") or (token.strip() if scheme.lower() == "bearer" else "")
        # Digests are of one length, so the comparison does not give away the key's.
        keys = (given.encode("latin-1"), self._settings.api_key.encode())
        return hmac.compare_digest(*(hashlib.sha256(key).digest() for key in keys))

    def _limit(self, receive: Receive) -> Receive:
        """Also for a body of unknown length, and for one that stalls while it holds a place."""
        left = self._settings.max_body_bytes

        async def limited() -> Message:
            nonlocal left
            try:
                async with asyncio.timeout(self._settings.body_timeout_s):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, "The body stopped arriving. Send it again.") from None
            left -= len(message.get("body", b""))
            if left < 0:
                raise self._too_large()
            return message

        return limited

    def _too_large(self) -> HTTPException:
        limit_mb = self._settings.max_body_mb
        return HTTPException(413, f"A body may hold {limit_mb} MB. Split the recording, or zip it.")
