"""The service under load on loopback: latency, scaling, overload and memory."""

import http.client
import json
import os
import socket
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import psutil
from tables import print_table

from sqi_ml import assess
from sqi_ml.simulate import Simulation

RECORDING = Simulation(60, acc_fs=None).run().recording
BODY = json.dumps({"ppg": {"fs": 64, "samples": RECORDING.ppg.samples.round(4).tolist()}}).encode()


@contextmanager
def service(workers: int) -> Iterator[tuple[int, psutil.Process]]:
    """A warmed-up server: its port and process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "sqi_ml", "serve", f"--port={port}", f"--workers={workers}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(100):
                with suppress(OSError):
                    send(port)
                    break
                time.sleep(0.3)
            flood(port, 200, clients=8)
            yield port, psutil.Process(process.pid)
        finally:
            process.terminate()


def send(port: int) -> int:
    """One request on a new connection; its status."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", "/v1/assess", BODY)
        response = connection.getresponse()
        response.read()
        return response.status


def flood(port: int, count: int, clients: int, per_s: float = 1e9) -> tuple[Counter, float]:
    """Send at up to a given rate. Returns the statuses, and the seconds that it took."""
    started = time.perf_counter()

    def on_time(number: int) -> int:
        time.sleep(max(0, started + number / per_s - time.perf_counter()))
        return send(port)

    with ThreadPoolExecutor(clients) as pool:
        return Counter(pool.map(on_time, range(count))), time.perf_counter() - started


def median_ms(call: object) -> float:
    """The median time of 200 calls."""
    times = []
    for _ in range(200):
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    return statistics.median(times)


def main() -> None:
    """Print one table."""
    library_ms = median_ms(lambda: assess(RECORDING))
    with service(1) as (port, process):
        http_ms = median_ms(lambda: send(port))
        one = 600 / flood(port, 600, clients=8)[1]
        statuses, seconds, memory_mb = Counter(), 0.0, []
        for _ in range(5):
            counted, took_s = flood(port, 2000, clients=100, per_s=10 * one)
            statuses, seconds = statuses + counted, seconds + took_s
            memory_mb.append(f"{process.memory_info().rss / 2**20:.0f}")
    with service(2) as (port, _):
        two = 1200 / flood(port, 1200, clients=16)[1]
    rows = [
        ["median time: library, HTTP", f"{library_ms:.1f} ms, {http_ms:.1f} ms"],
        [
            "requests per second: 1 worker, 2 workers",
            f"{one:.0f}, {two:.0f} ({two / one:.2f} times)",
        ],
        [
            f"statuses of 10,000 requests at {10_000 / seconds / one:.1f} times capacity",
            dict(statuses),
        ],
        ["memory after each 2,000 of them", f"{', '.join(memory_mb)} MB"],
    ]
    print_table(["60 s of PPG at 64 Hz", "measured"], rows)


if __name__ == "__main__":
    main()
