"""The model folders that ship with sqi-ml."""
