"""The hidden files in which orders wait to be issued, and whether targets/ agrees with the database."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from erse_engine.config.home import Home
from erse_engine.records import OrderSet


def staged_path(new: OrderSet, path: Path) -> Path:
    """The name ends in neither .csv nor .json, so that nothing that picks those up takes it."""
    return path.with_name(f".{new.order_set}{path.suffix}.staged")


def all_staged(home: Home) -> list[Path]:
    return list(home.targets.glob(".*.staged"))


def disagreement(home: Home, open_sets: Mapping[str, OrderSet]) -> str | None:
    """Why the order files and the `open_sets` of each mandate do not agree, if they do not."""
    if all_staged(home):
        return "A command stopped while it issued orders, so the order files may not agree."
    for path in sorted(home.targets.glob("*@orders.json")):
        current = open_sets.get(path.name.rpartition("@")[0])
        with suppress(OSError, ValueError, LookupError, TypeError):
            name = json.loads(path.read_bytes())["order_set"]
            if current is None or name != current.order_set:
                return f"{path} has the orders {name}, which the published database does not show as open."
    return None
