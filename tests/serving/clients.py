"""Clients that behave badly, and ways to see what a server of the tests is doing."""

import contextlib
import functools
import http.client
import json
import socket
import threading

import psutil
from prometheus_client.parser import text_string_to_metric_families

from sqi_ml.simulate import Simulation
from tests.support import until

BINARY = "/v1/assess/binary?fs=64"


@functools.cache
def _ten_minutes():
    return Simulation(600, acc_fs=None).run().recording.ppg.samples.astype("<f4").tobytes()


def hours(count):
    """A body for ``BINARY``. An hour is 0.9 MB."""
    return _ten_minutes() * round(6 * count)


def begin(client, path, content, length=None, kind="application/json"):
    """Send a request without waiting for its answer. ``length`` may announce more than is sent."""
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), timeout=90)
    length = len(content) if length is None else length
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Type: {kind}\r\n"
    head += f"Content-Length: {length}\r\n\r\n"
    connection.sendall(head.encode() + content)
    return connection


def answer_on(connection):
    """The status and the JSON of the answer to ``begin``."""
    with connection:
        response = http.client.HTTPResponse(connection)
        response.begin()
        return response.status, json.loads(response.read())


@contextlib.contextmanager
def trickling(connections, part=b" ", every_s=0.2):
    """Keep sending a little on each connection."""
    stop = threading.Event()

    def trickle():
        while not stop.wait(every_s):
            for connection in connections:
                with contextlib.suppress(OSError):
                    connection.send(part)

    thread = threading.Thread(target=trickle)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        for connection in connections:
            connection.close()


def metric(client, name, **labels):
    """The sum of a metric's samples that have these labels."""
    text = client.get("/metrics", headers={"Connection": "close"}).text
    samples = [one for family in text_string_to_metric_families(text) for one in family.samples]
    assert name in text
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def wait_for(client, **stages):
    """Wait until so many requests are in each of these stages."""
    in_stage = functools.partial(metric, client, "sqi_ml_requests_in_stage")
    for stage, count in stages.items():
        until(lambda s=stage, n=count: in_stage(stage=s) == n, every_s=0.1)  # a look is costly


def descendants(client, word):
    """The server's processes that have a word in their command."""
    found = []
    for process in psutil.Process(client.process.pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if word in " ".join(process.cmdline()):
                found.append(process)
    return found


def child_of(client):
    """The process that does the large requests, once there is one."""
    return until(lambda: descendants(client, "child_main"))[0]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
