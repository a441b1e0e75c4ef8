"""Reading recordings and corpora, and writing results."""

from sqi_ml.io.reader import read

__all__ = ["read"]
