"""`erse orders`: a mandate's current set of orders, and marking a set done or cancelled."""

import logging
from typing import TYPE_CHECKING, Annotated

from erse_engine.config.home import Home
from erse_engine.errors import SettingsError
from erse_engine.optimizer.breaches import listed
from erse_engine.reports.tabular import json_text

from ... import terminal
from .. import flags
from .chosen_portfolio import chosen_mandate
from .order_display import print_orders

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings
    from erse_engine.records import OrderSet

log = logging.getLogger("erse_engine")


def orders(
    mandate: flags.MandateFlag = None,
    done: Annotated[
        str | None,
        flags.option("--done", text="Mark this set as carried out, in whole or in part.", metavar="ID"),
    ] = None,
    cancel: Annotated[
        str | None, flags.option("--cancel", text="Mark this set as not to be carried out.", metavar="ID")
    ] = None,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
) -> None:
    """Show a mandate's latest set of orders and its state, or mark a set done or cancelled."""
    settings = flags.settings_for(home)
    if done is not None and cancel is not None:
        raise SettingsError("Give either --done or --cancel.")
    if done is not None:
        _mark(settings, done, "done")
    elif cancel is not None:
        _mark(settings, cancel, "cancelled")
    else:
        _show(settings, mandate, form)


def _mark(settings: "Settings", order_set: str, state: str) -> None:
    from erse_engine.between_runs.mark_orders import mark_orders

    for later in mark_orders(settings, order_set, state):
        log.warning(
            "The orders %s came from the same holdings and would trade twice, so they are closed. "
            "Export the holdings, and use `erse rebalance` for new ones.",
            later,
        )
    terminal.say(f"The orders {order_set} are {state}.")


def _show(settings: "Settings", mandate: str | None, form: terminal.Format) -> None:
    from erse_engine.book.order_identity import Issued
    from erse_engine.store.tables import order_sets
    from erse_engine.supervision import health

    home = Home(settings.home)
    with flags.database(settings) as session:
        latest = {found.rebalance.mandate: found for found in order_sets.ever(session)}
        name = _mandate_meant(settings, mandate, latest)
        issued = Issued.load(session, latest[name]) if name in latest else None
        for problem in health.unsettled_orders(session, home):
            log.warning("%s", problem.message)
    if issued is None:
        _show_none(name, form)
        return
    record = issued.record
    for warning in record.warnings:
        log.warning("%s", warning)
    if record.rebalance.breaches:
        log.warning("After these orders, limits are still broken: %s.", listed(record.rebalance.breaches))
    print_orders(issued, home, form, {"state": record.state, "reason": record.reason})


def _mandate_meant(settings: "Settings", name: str | None, latest: "dict[str, OrderSet]") -> str:
    """By default the only one that has orders. One that has left the settings counts while its orders are open."""
    in_use = [other for other, found in latest.items() if other in settings.mandates or found.state == "open"]
    if name is None and len(in_use) > 1:
        raise SettingsError(f"Choose a --mandate ({', '.join(in_use)}). `erse status` lists all open orders.")
    name = name or next(iter(in_use), None)
    return name if name is not None and name in latest else chosen_mandate(settings, name)


def _show_none(name: str, form: terminal.Format) -> None:
    sentence = f"Mandate {name} has had no orders. They come from its `holdings`, or from `erse rebalance`."
    if form == "table":
        terminal.say(sentence)
        return
    log.info("%s", sentence)
    if form == "json":
        print(json_text({"mandate": name, "order_set": None, "state": None, "trades": []}))
