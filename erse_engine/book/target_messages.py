"""The message that a mandate's new targets are ready, which the setting `announce_targets` asks for."""

from erse_engine.book import risk_figures
from erse_engine.monitoring.notices import Message
from erse_engine.optimizer.breaches import listed
from erse_engine.records import MandateMonth
from erse_engine.store.session import Session
from erse_engine.store.tables import mandates, rebalances
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline

TRADES_NAMED = 5


def about_new_targets(
    session: Session, timeline: Timeline, mandate: MandateEdition, run_id: int
) -> Message | None:
    """None unless this run has given the mandate's newest month targets that it did not have before."""
    newest = mandates.months(session, mandate)[-1]
    if newest.run_id != run_id or newest.reason:
        return None
    if mandate.run_id == run_id and _repeats_previous_edition(session, mandate, newest):
        return None
    return _message(session, timeline, mandate, newest)


def _repeats_previous_edition(session: Session, mandate: MandateEdition, month: MandateMonth) -> bool:
    def targets_of(edition: MandateEdition) -> list[tuple[int, float]]:
        rows = mandates.targets(session, edition, month.as_of, month.as_of)
        return [(row.asset_id, round(row.weight, 6)) for row in rows]

    editions = mandates.of_name(session, mandate.mandate)
    return len(editions) > 1 and targets_of(editions[-2]) == targets_of(editions[-1])


def _message(session: Session, timeline: Timeline, mandate: MandateEdition, month: MandateMonth) -> Message:
    made = rebalances.latest(session, mandate, month.as_of) if month.live else None
    value = made.value if made else None
    volatility = risk_figures.of_month(session, timeline, mandate, month.as_of).volatility
    rows = mandates.targets(session, mandate, month.as_of, month.as_of)
    trades = {row.asset: row.trade for row in rows if row.trade}
    lines = [
        f"From {'real' if month.live else 'simulated'} holdings and the returns to {month.as_of:%Y-%m}: turnover "
        f"{month.turnover or 0:.1%}, volatility {volatility:.1%} a year."
    ]
    for asset, trade in sorted(trades.items(), key=lambda pair: -abs(pair[1]))[:TRADES_NAMED]:
        money = f" ({abs(trade) * value:,.0f})" if value else ""
        lines.append(f"{'Buy' if trade > 0 else 'Sell'} {abs(trade):.2%}{money} of {asset}.")
    if len(trades) > TRADES_NAMED:
        lines.append(f"And {len(trades) - TRADES_NAMED} smaller trades.")
    if month.breaches:
        lines.append(f"Limits that are still broken: {listed(month.breaches)}.")
    if month.live and not made:
        lines.append("These are restated from the stored holdings, and are no orders.")
    title = f"[erse] {mandate.mandate}: new targets are ready for {month.held_month:%Y-%m}"
    return Message("info", title, "\n".join(lines))
