"""Templates, and the ways in which they write numbers."""

import re
from collections.abc import Callable
from datetime import date
from functools import cache
from math import sqrt
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from erse_engine.version import engine_version

MISSING = "–"


def render(template: str, **values: object) -> bytes:
    return _environment().get_template(template).render(**values).encode()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("erse_engine.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["version"] = engine_version()
    environment.filters |= {
        "month": _month,
        "setting": _setting,
        "with_code": _with_code,
        "volatility": _or_missing(
            lambda monthly_variance, digits=1: f"{sqrt(12 * monthly_variance):.{digits}%}"
        ),
        "percent": _or_missing(lambda share, digits=1: f"{share:.{digits}%}"),
        "money": _or_missing(lambda amount: f"{amount:,.0f}"),
        "signed": _or_missing(lambda share, digits=1: f"{share:+.{digits}%}"),
        "number": _or_missing(
            lambda value, digits=0: f"{value:,.{digits}f}" if abs(value) < 1e7 else f"{value:.1e}"
        ),
    }
    return environment


def _with_code(text: str) -> Markup:
    """Text in which a command stands between backticks."""
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))


def _setting(value: object) -> str:
    """As erse.toml has it, but a file by its name alone."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_setting(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_setting, value))}]"
    if isinstance(value, Path):
        return value.name
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def _month(month: date | None) -> str:
    return f"{month:%Y-%m}" if month else MISSING


def _or_missing(write: Callable[..., str]) -> Callable[..., str]:
    def written(value: Any, *digits: int) -> str:
        text = MISSING if value is None else write(value, *digits)
        return re.sub(r"^-(?=[0.%]*$)", "", text).replace("-", "−")

    return written
