"""Training pulse-quality models. Its public surface is the command line."""

import sqi_ml  # noqa: F401 (turns telemetry off before MLflow or onnxruntime is imported)
