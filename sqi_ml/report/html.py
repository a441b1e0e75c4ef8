"""The template environment and style that every page of the project shares."""

import math
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


@cache
def templates(*packages: str) -> Environment:
    """Templates of the given packages and of this one. Every value is escaped."""
    loaders = [PackageLoader(package) for package in (*packages, "sqi_ml.report")]
    environment = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent)
    return environment


def number(value: float | None, digits: int = 0) -> str:
    """A figure for a table, or a dash where it is not known."""
    return "\N{EN DASH}" if value is None or math.isnan(value) else f"{value:,.{digits}f}"


def percent(share: float | None) -> str:
    """A share for a table, or a dash where it is not known."""
    return "\N{EN DASH}" if share is None or math.isnan(share) else f"{share:.0%}"
