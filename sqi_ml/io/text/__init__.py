"""Delimited text, as devices log it and as people save it. See docs/text-files.md."""

from sqi_ml.io.text.reader import open_text, read_table

__all__ = ["open_text", "read_table"]
