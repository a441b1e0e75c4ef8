"""Real servers that are told to stop, and workers that are killed."""

import json
import time

import httpx
import pytest

from tests.serving.clients import (
    BINARY,
    answer_on,
    begin,
    child_of,
    descendants,
    has_ended,
    hours,
    metric,
    trickling,
    wait_for,
)
from tests.support import until

GRACE_S = 6


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_finishes_what_it_can_and_exits_within_the_grace_time(start, example, workers):
    client, content = start("--workers", workers, grace_s=GRACE_S), json.dumps(example).encode()
    endless = begin(client, BINARY, hours(24))
    child = child_of(client)
    child.suspend()
    nearly_there = begin(client, "/v1/assess", content[:-1], length=len(content))
    slow = [begin(client, "/v1/assess", b"{", length=10**6) for _ in range(24)]
    with trickling(slow):
        wait_for(client, receiving=25)
        client.process.terminate()
        told_at = time.monotonic()
        time.sleep(1)
        nearly_there.sendall(content[-1:])
        assert answer_on(nearly_there)[0] == 200
        for connection in (endless, slow[0]):
            status, problem = answer_on(connection)
            assert (status, "shutting down" in problem["detail"]) == (503, True)
        client.process.wait(told_at + GRACE_S + 2 - time.monotonic())  # 2 s are for a busy machine
    assert has_ended(child)
    assert list((client.folder / "tmp").iterdir()) == []
    assert '"failure"' not in (client.folder / "log").read_text()


def test_the_gauges_recover_from_a_killed_worker_and_its_child_leaves_nothing(start, example):
    client = start("--workers", 2)
    client.post("/v1/assess", json=example, headers={"Connection": "close"}).raise_for_status()
    with begin(client, BINARY, hours(47)):
        child = child_of(client)
        until(lambda: child.memory_info().rss > 300 * 2**20)  # it is at work
        assert metric(client, "sqi_ml_requests_admitted") == 1
        child.parent().kill()

        def recovered():
            try:
                return metric(client, "sqi_ml_requests_admitted") == 0
            except httpx.TransportError:
                return False

        until(recovered)
    assert metric(client, "sqi_ml_requests_in_stage") == 0
    assert metric(client, "sqi_ml_spooled_bytes") == 0
    assert metric(client, "sqi_ml_usable_fraction_count") == 1  # what was counted stays
    until(lambda: has_ended(child))
    until(lambda: len(descendants(client, "spawn_main")) == 2)
    assert [path.name[:14] for path in (client.folder / "tmp").iterdir()] == ["sqi-ml-metrics"]

    workers = descendants(client, "spawn_main")
    client.process.kill()  # without their parent, they must not keep the port
    until(lambda: all(map(has_ended, workers)))
