"""From a table with a time column to evenly sampled channels."""

from sqi_ml.io.clock.table import source_from_table

__all__ = ["source_from_table"]
