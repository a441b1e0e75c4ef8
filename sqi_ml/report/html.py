"""The Jinja environment that every page of the project shares, and how values are given to it."""

import math
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

if TYPE_CHECKING:
    import pandas as pd

    from sqi_ml._arrays import Floats


@cache
def templates(*packages: str) -> Environment:
    """An environment that finds the templates of ``packages`` first, and then our own.

    Every value is escaped, since names and warnings can come from a user's files.
    """
    loaders = [PackageLoader(package) for package in (*packages, "sqi_ml.report")]
    environment = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, percent=percent, share=share, duration=duration, p_value=p_value
    )
    return environment


def records(table: "pd.DataFrame") -> list[dict[Any, Any]]:
    """Rows in which every missing value is None, which a template can test for."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def svg_points(x: "Floats", y: "Floats", digits: int = 1) -> str:
    """The ``points`` of an SVG polyline or polygon."""
    return " ".join(f"{a:.{digits}f},{b:.{digits}f}" for a, b in zip(x, y, strict=True))


def number(value: float | None, digits: int = 0) -> str:
    """A figure for a table, or a dash where it is not known."""
    return "\N{EN DASH}" if value is None or math.isnan(value) else f"{value:,.{digits}f}"


def percent(share: float | None) -> str:
    """A share for a table, or a dash where it is not known."""
    return "\N{EN DASH}" if share is None or math.isnan(share) else f"{share:.0%}"


def share(part: float | None) -> str:
    """Like ``percent``, but with "<1%" and ">99%", so that 0% and 100% are always exact."""
    if part is not None and 0 < part < 0.01:
        return "<1%"
    return ">99%" if part is not None and 0.99 < part < 1 else percent(part)


def p_value(p: float | None) -> str:
    """A p-value for a table, or a dash where there is no test."""
    return "<0.001" if p is not None and p < 0.001 else number(p, 3)


def duration(seconds: float) -> str:
    """A length of time in its two largest units, such as "1 h 30 min"."""
    whole = round(seconds)
    if whole < 60:
        return f"{seconds:.3g} s"
    days = whole // 86_400 if whole >= 2 * 86_400 else 0
    parts = [(days, "d"), (whole // 3600 - 24 * days, "h"), (whole // 60 % 60, "min")]
    parts.append((whole % 60, "s"))
    first = next(place for place, (count, _) in enumerate(parts) if count)
    return " ".join(f"{count} {unit}" for count, unit in parts[first : first + 2] if count)
