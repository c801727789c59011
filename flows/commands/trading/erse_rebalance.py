"""`erse rebalance`: orders from real holdings."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.errors import ErseError, describe
from erse_engine.optimizer.breaches import listed

from ... import terminal
from .. import flags
from ..setting_flags import HoldingsAsFlag, with_flags
from .chosen_portfolio import chosen_mandate, warn_of_alerts
from .order_display import print_orders

if TYPE_CHECKING:
    from erse_engine.between_runs.manual_rebalance import Ordered
    from erse_engine.config.settings import Settings

log = logging.getLogger("erse_engine")


@with_flags("decimal_mark", "encoding", "sheet")
def rebalance(
    given: dict[str, Any],
    holdings: Annotated[
        Path | None,
        flags.option(
            "--holdings",
            text="Assets with weights, amounts or shares (default: the mandate's).",
            metavar="FILE",
        ),
    ] = None,
    mandate: flags.MandateFlag = None,
    max_turnover: Annotated[
        float | None,
        typer.Option(min=0, max=2, help="A cap for this once, as after an inflow.", show_default=False),
    ] = None,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
    holdings_as: HoldingsAsFlag = None,
) -> None:
    """Solve a mandate from real holdings, store them with the orders, and write the orders beside the targets."""
    from erse_engine.between_runs.manual_rebalance import RebalanceOptions, rebalance_now

    settings = flags.settings_for(home)
    name = chosen_mandate(settings, mandate)
    reading = given | {"kind": holdings_as}
    ordered = rebalance_now(
        settings, RebalanceOptions(name, holdings and holdings.absolute(), reading, max_turnover)
    )
    try:
        _tell(settings, ordered, form)
        sys.stdout.flush()
    except (ErseError, OSError) as error:
        # An exit code of 1 must mean that there are no new orders.
        terminal.discard(sys.stdout)
        name = ordered.issued.record.order_set
        log.warning("The orders %s are issued, but cannot be shown in full. %s", name, describe(error))


def _tell(settings: "Settings", ordered: "Ordered", form: terminal.Format) -> None:
    made = ordered.issued.rebalance
    for note in ordered.notes:
        log.info("%s", note)
    with flags.database(settings) as session:
        warn_of_alerts(session, made.universe)
    for warning in ordered.warnings:
        log.warning("%s", warning)
    if made.breaches:
        log.warning("After these orders, limits are still broken: %s.", listed(made.breaches))
    print_orders(ordered.issued, Home(settings.home), form, {"warnings": ordered.warnings})
