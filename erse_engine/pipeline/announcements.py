"""The message that a mandate's new targets are ready."""

from erse_engine.monitoring.notices import Message
from erse_engine.pipeline.run import Update
from erse_engine.portfolio.breaches import listed
from erse_engine.records import MandateMonth
from erse_engine.store import mandate_risk, mandates, outbox, rebalances
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session

TRADES_NAMED = 5


def announce_targets(update: Update) -> None:
    session, run_id = update.session, update.run.run_id
    wanted = [name for name, settings in update.mandates.items() if settings.announce_targets]
    for mandate in (mandate for name, mandate in mandates.current(session).items() if name in wanted):
        newest = mandates.months(session, mandate)[-1]
        repeated = mandate.run_id == run_id and _is_unchanged(session, mandate, newest)
        if newest.run_id == run_id and not newest.reason and not repeated:
            outbox.enqueue(session, run_id, update.universe, _message(session, mandate, newest))


def _is_unchanged(session: Session, mandate: MandateEdition, month: MandateMonth) -> bool:
    """Whether the edition before had the same targets."""
    editions = mandates.of_name(session, mandate.mandate)[-2:]
    found = [
        [
            (row.asset_id, round(row.weight, 6))
            for row in mandates.targets(session, e, month.as_of, month.as_of)
        ]
        for e in editions
    ]
    return len(found) == 2 and found[0] == found[1]


def _message(session: Session, mandate: MandateEdition, month: MandateMonth) -> Message:
    made = rebalances.latest(session, mandate, month.as_of) if month.live else None
    value, volatility = (
        made.value if made else None,
        mandate_risk.of_month(session, mandate, month.as_of).volatility,
    )
    trades = {
        row.asset: row.trade
        for row in mandates.targets(session, mandate, month.as_of, month.as_of)
        if row.trade
    }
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
