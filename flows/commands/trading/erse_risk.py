"""`erse risk`: how risky a portfolio is in the next month, and why."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from erse_engine.errors import SettingsError
from erse_engine.monitoring.staleness import age_in_months
from erse_engine.reports.tabular import json_text

from ... import terminal
from .. import flags
from ..setting_flags import HoldingsAsFlag, with_flags
from .chosen_portfolio import chosen_mandate, stored_mandate, warn_of_quotes

if TYPE_CHECKING:
    from datetime import date

    from erse_engine.config.settings import Settings
    from erse_engine.reports.risk_sheet import Part, RiskSheet
    from erse_engine.store.session import Session
    from erse_engine.store.tables.mandates import MandateEdition

log = logging.getLogger("erse_engine")

MOST_ASSETS_SHOWN = 25
_LOSSES = {
    "value_at_risk_95": "95% value at risk",
    "value_at_risk_99": "99% value at risk",
    "expected_shortfall_975": "97.5% expected shortfall",
}


@with_flags("decimal_mark", "encoding", "sheet")
def risk(
    given: dict[str, Any],
    holdings: Annotated[
        Path | None,
        flags.option(
            "--holdings", text="Weights or amounts (default: the mandate's, or its targets).", metavar="FILE"
        ),
    ] = None,
    universe: flags.UniverseFlag = None,
    mandate: flags.MandateFlag = None,
    benchmark: Annotated[
        str | None,
        flags.option(
            "--benchmark", text="equal, a file or an asset (default: the mandate's).", metavar="WHAT"
        ),
    ] = None,
    month: flags.MonthFlag = None,
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
    holdings_as: HoldingsAsFlag = None,
) -> None:
    """Show how risky a portfolio is in the next month, and why."""
    from erse_engine.analysis.holdings_risk import measure_risk
    from erse_engine.book import holdings_file
    from erse_engine.book.quotes_file import days_since
    from erse_engine.sources.reader.advice import log_notes
    from erse_engine.store.tables.vintages import load_timeline

    settings = flags.settings_for(home)
    mandate = _mandate_meant(settings, mandate, universe, holdings)
    if mandate in settings.mandates and not (holdings or month):
        holdings = settings.mandates[mandate].holdings
    source = holdings and holdings_file.source_of(settings, holdings, mandate, given | {"kind": holdings_as})
    with flags.database(settings) as session:
        stored = stored_mandate(session, settings, mandate) if mandate else None
        timeline = load_timeline(session, stored.settings.universe if stored else universe)
        as_of = timeline.edition.stored_month(flags.month_or_none(month))
        if stored:
            _check_targets(session, stored, as_of, are_measured=holdings is None)
        file = holdings_file.read(source, timeline.rosters) if source else None
        sheet = measure_risk(session, timeline, as_of, stored, file, benchmark)
    log_notes(holdings, file.notes if file else ())
    for warning in sheet.warnings():
        log.warning("%s", warning)
    if month is None and file:
        warn_of_quotes(settings, file)
        if (age := days_since(file.saved_at)) > settings.alerts.stale_holdings_days:
            log.warning("%s was last saved %.0f days ago, so the holdings may be stale.", holdings, age)
    if month is None and age_in_months(as_of) > settings.alerts.stale_months:
        log.warning("These figures are stale: they are based on %s.", terminal.month(as_of))
    if form == "json":
        print(json_text(sheet.document()))
    elif form == "csv":
        terminal.show(*sheet.table(), "csv")
    else:
        show_risk(sheet, holdings.name if holdings else "the targets")


def _mandate_meant(
    settings: "Settings", mandate: str | None, universe: str | None, holdings: Path | None
) -> str | None:
    """With nothing named, the only mandate. Holdings that could be any of several mandates' are measured alone."""
    if mandate and universe:
        raise SettingsError("A mandate has its own universe, so give --mandate alone.")
    if not (mandate or universe) and settings.mandates and (len(settings.mandates) == 1 or not holdings):
        return chosen_mandate(settings, None)
    if not (mandate or holdings):
        raise SettingsError("Give the portfolio with --holdings FILE, or name a --mandate.")
    return mandate


def _check_targets(
    session: "Session", mandate: "MandateEdition", as_of: "date", *, are_measured: bool
) -> None:
    """Targets that `are_measured` must exist. Holdings can be measured in a month that still waits for its targets."""
    from erse_engine.reports.targets import month_with_targets
    from erse_engine.store.tables import mandates

    if are_measured:
        month_with_targets(session, mandate, as_of)
    elif not mandates.months(session, mandate, as_of, as_of):
        log.warning(
            "Mandate %s has no targets for %s yet, so its last ones stand in.",
            mandate.mandate,
            terminal.month(as_of),
        )


def show_risk(sheet: "RiskSheet", what: str, most: int = MOST_ASSETS_SHOWN) -> None:
    figures, owner = sheet.figures(), f"mandate {sheet.mandate}" if sheet.mandate else sheet.universe
    terminal.say(
        f"Risk of {what} in {terminal.month(sheet.month)}, from {owner} as of {terminal.month(sheet.as_of)}.\n"
    )
    terminal.say(
        f"Volatility {figures['volatility']:.2%} a year, which is {figures['monthly_volatility']:.2%} a month."
    )
    if sheet.risk.history.has_days:
        terminal.say("It rests on the daily returns as well as the monthly ones.")
    if (factor := sheet.risk.correction) > 1.005:
        terminal.say(
            f"It includes a factor of {factor:.2f}, since optimized weights like these look too safe in the past."
        )
    if figures["tracking_error"] is not None:
        beta = "" if figures["beta"] is None else f", and beta {figures['beta']:.2f}"
        terminal.say(f"Against the benchmark: tracking error {figures['tracking_error']:.2%} a year{beta}.")
    _show_losses(sheet)
    assets = sheet.assets()
    _show_parts("group", sheet.by_group())
    _show_parts("asset", assets[:most])
    if rest := assets[most:]:
        terminal.say(f"and {len(rest)} more, with {sum(part.share for part in rest):.1%} of the risk")


def _show_losses(sheet: "RiskSheet") -> None:
    losses = [(_LOSSES[name], loss, 0.0) for name, loss in sheet.risk.losses().items() if loss is not None]
    for past in sheet.scenarios:
        span = " to ".join(dict.fromkeys(map(terminal.month, (past.first_month, past.last_month))))
        losses.append(
            (
                f"{past.name}, {span}" if "worst" in past.name else f"as in {past.name}",
                past.loss,
                past.estimated_weight,
            )
        )
    columns = {
        "case": [label for label, _, _ in losses],
        "loss": [f"{loss:.2%}" for _, loss, _ in losses],
        "amount": [f"{loss * sheet.value:,.0f}" if sheet.value else "" for _, loss, _ in losses],
        "weight_without_returns": [f"{weight:.1%}" if weight else "" for _, _, weight in losses],
    }
    shown = {name: cells for name, cells in columns.items() if any(cells)}
    terminal.say()
    terminal.show(list(shown), zip(*shown.values(), strict=True))


def _show_parts(kind: str, parts: Sequence["Part"]) -> None:
    if parts:
        terminal.say()
        rows = [
            (part.name, f"{part.weight:.2%}", f"{part.contribution:.2%}", f"{part.share:.1%}")
            for part in parts
        ]
        terminal.show([kind, "weight", "contribution", "share_of_risk"], rows)
