"""Phrases that many messages share."""

from collections.abc import Sequence


def first_few(names: Sequence[str], most: int = 8) -> str:
    """A list that stays short, such as "A, B and 30 more"."""
    shown, n_more = ", ".join(names[:most]), len(names) - most
    return f"{shown} and {n_more:,} more" if n_more > 0 else shown


def alert_name(universe: str, rule: str, subject: str) -> str:
    """Such as "30IN limits_broken (core)"."""
    return f"{universe} {rule} ({subject})" if subject else f"{universe} {rule}"


def how_to_resume(universe: str) -> str:
    """The advice for a retired universe."""
    return f"`erse run --universe {universe}` takes it up again."
