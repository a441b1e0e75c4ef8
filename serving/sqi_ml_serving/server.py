"""Starting the service. Whatever would stop a worker is found first, and named."""

import ipaddress
import logging.config
import os
import socket
import tempfile
from contextlib import ExitStack

import uvicorn

from sqi_ml import InputError, load_model
from sqi_ml_serving import logs
from sqi_ml_serving.settings import Settings

_WORKER_PATIENCE_S = 60  # parsing a large JSON body holds a worker's interpreter


def run(host: str, port: int, workers: int) -> None:
    """Serve until SIGTERM or Ctrl-C, then let running requests finish."""
    settings = Settings.from_environment()
    load_model(settings.model or None)
    logging.config.dictConfig(logs.CONFIG)
    if not _probe(host, port).is_loopback and not settings.api_key:
        logs.log.warning(
            "Listening beyond loopback with no API key: anyone who can reach the port can use it. "
            "Set SQI_ML_API_KEY."
        )
    with ExitStack() as stack:
        if workers > 1:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sqi-ml-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        uvicorn.run(
            "sqi_ml_serving.app:create_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_config=logs.CONFIG,
            access_log=False,
            server_header=False,
            timeout_worker_healthcheck=_WORKER_PATIENCE_S,
        )


def _probe(host: str, port: int) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """The address that ``host`` stands for, once it is known to be free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return ipaddress.ip_address(probe.getsockname()[0])
    except OSError as error:
        raise InputError(f"Cannot listen: {error.strerror}. Change --host or --port.") from None
