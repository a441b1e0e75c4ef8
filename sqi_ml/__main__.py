"""``python -m sqi_ml`` is the ``sqi-ml`` command."""

from sqi_ml.cli import main

if __name__ == "__main__":
    main()
