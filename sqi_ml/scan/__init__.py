"""The walks through a recording that assessment and training share."""

from sqi_ml.scan.pulses import Scan, join

__all__ = ["Scan", "join"]
