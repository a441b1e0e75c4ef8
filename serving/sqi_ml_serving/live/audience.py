"""Passing a named stream's answers on to those who watch it. Used from the event loop."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.exceptions import HTTPException

from sqi_ml_serving.live.peer import Peer, first_of

_LONGEST_BACKLOG = 64  # answers, which is two minutes of a live stream


class Audience:
    """The watchers of one stream. Its sender never waits for them."""

    def __init__(self) -> None:
        self._backlogs: set[asyncio.Queue[str | None]] = set()

    @property
    def is_present(self) -> bool:
        """Whether anybody watches."""
        return bool(self._backlogs)

    def publish(self, text: str) -> None:
        """Queue an answer for each watcher, and give up on one that has fallen far behind."""
        for backlog in list(self._backlogs):
            if backlog.qsize() < _LONGEST_BACKLOG:
                backlog.put_nowait(text)
            else:
                self._backlogs.remove(backlog)
                backlog.put_nowait(None)

    def end(self) -> None:
        """Let each watcher go, once it has had its backlog."""
        for backlog in self._backlogs:
            backlog.put_nowait(None)

    async def serve(self, watcher: Peer) -> None:
        """Send a watcher the answers from now on, until it or the stream goes."""
        backlog: asyncio.Queue[str | None] = asyncio.Queue()
        self._backlogs.add(backlog)
        relaying = asyncio.ensure_future(self._relay(backlog, watcher))
        listening = asyncio.ensure_future(watcher.receive())
        try:
            await first_of(relaying, listening)
        finally:
            self._backlogs.discard(backlog)
        if not listening.cancelled():
            listening.result()
            raise HTTPException(422, "A watcher sends nothing. Send samples to /v1/stream.")
        relaying.result()

    async def _relay(self, backlog: asyncio.Queue[str | None], watcher: Peer) -> None:
        while (text := await backlog.get()) is not None:
            await watcher.send(text)
        if backlog not in self._backlogs:
            raise HTTPException(408, "This watcher fell too far behind the stream. Connect again.")
        watcher.check_running()


class Directory:
    """The named streams of one worker."""

    def __init__(self) -> None:
        self._audiences: dict[str, Audience] = {}

    @contextmanager
    def listed(self, name: str | None) -> Iterator[Audience]:
        """A new audience. With a name, it can be found for the length of a ``with`` block."""
        if name in self._audiences:
            raise HTTPException(409, "A stream of that name is open. Close it, or take another.")
        audience = Audience()
        if name:
            self._audiences[name] = audience
        try:
            yield audience
        finally:
            if name:
                del self._audiences[name]
            audience.end()

    def find(self, name: str) -> Audience:
        """The audience of an open stream."""
        if name not in self._audiences:
            raise HTTPException(
                404,
                "No stream of that name is open. Check the name, and that its device is sending. "
                "If the service has several workers, another of them may have the stream.",
            )
        return self._audiences[name]
