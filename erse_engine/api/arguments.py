"""Checking the arguments of the Python functions that are no data."""

from numbers import Integral, Real

from erse_engine.config.parameters import parse_min_history
from erse_engine.errors import SettingsError
from erse_engine.estimators.registry import check_estimator_name

MIN_MONTHS = 2


def check_method(method: str, delta: float) -> None:
    check_estimator_name(str(method))
    if not (isinstance(delta, Real) and 0 <= delta <= 1):
        raise SettingsError(f"delta must lie between 0 and 1, not {delta!r}.")


def check_min_history(value: object) -> int | None:
    """The number of months, or None if young assets are left out."""
    try:
        return parse_min_history(value)
    except ValueError:
        raise SettingsError(
            f"min_history is a whole number of months from 1 up, or None to leave young assets out, not {value!r}."
        ) from None


def check_month_count(name: str, value: object, least: int, *, or_else: str = "") -> None:
    """For an argument that counts months. `or_else` names what the caller takes in place of a number."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise SettingsError(f"{name} is a number of months from {least} up{or_else}, not {value!r}.")
