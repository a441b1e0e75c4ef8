"""Prometheus metrics. With several workers, any of them reports the totals of all."""

import os

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from sqi_ml import Assessment

_LATENCIES_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_SHARES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)


class Metrics:
    """Counts of requests, and of how much of the signal was usable."""

    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        self.admitted = Gauge(
            "sqi_ml_requests_admitted",
            "Assessments running or queued.",
            registry=own,
            multiprocess_mode="livesum",
        )
        self._requests = Counter("sqi_ml_requests", "Answers.", ["route", "status"], registry=own)
        self._latency = Histogram(
            "sqi_ml_request_seconds",
            "Time to answer.",
            ["route"],
            registry=own,
            buckets=_LATENCIES_S,
        )
        self._pulses = Counter("sqi_ml_pulses", "Pulses judged.", ["quality"], registry=own)
        self._usable = Histogram(
            "sqi_ml_usable_fraction",
            "Usable share of each recording.",
            registry=own,
            buckets=_SHARES,
        )

    def count_request(self, route: str, status: int, seconds: float) -> None:
        """Count an answer."""
        self._requests.labels(route, status).inc()
        self._latency.labels(route).observe(seconds)

    def count_result(self, result: Assessment) -> None:
        """Count an assessment's pulses."""
        for quality, count in result.pulses["quality"].value_counts(sort=False).items():
            self._pulses.labels(quality).inc(count)
        self._usable.observe(result.summary["basic_fraction"])

    def exposition(self) -> bytes:
        """The text that Prometheus scrapes."""
        if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
            return generate_latest(self._registry)
        shared = CollectorRegistry()
        MultiProcessCollector(shared)  # type: ignore[no-untyped-call]
        return generate_latest(shared)
