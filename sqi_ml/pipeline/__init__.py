"""The one way from a recording to its assessment."""

from sqi_ml.pipeline.run import assess

__all__ = ["assess"]
