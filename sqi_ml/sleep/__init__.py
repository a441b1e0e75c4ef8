"""The sleep analyses of Rinkevicius et al. 2023 and Luukinen et al. 2024."""

from sqi_ml.sleep.night import TABLES, Night, analyse

__all__ = ["TABLES", "Night", "analyse"]
