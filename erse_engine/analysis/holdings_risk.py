"""`erse risk`: the risk of a file of holdings, or of a mandate's targets, in a stored month."""

from datetime import date
from pathlib import Path

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.config.limits import EQUAL, MandateRules
from erse_engine.errors import DataError, SettingsError
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.months import add_months
from erse_engine.optimizer.absences import too_much_lacking
from erse_engine.reports.risk_sheet import RiskSheet
from erse_engine.roster import unknown_names
from erse_engine.sources.limit_files import may_be_outside, read_terms
from erse_engine.store.session import Session
from erse_engine.store.tables import history, mandate_terms, mandates
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.universes.risk_model import RiskModel
from erse_engine.wording import first_few


def measure_risk(
    session: Session,
    timeline: Timeline,
    as_of: date,
    mandate: MandateEdition | None,
    holdings: HoldingsFile | None = None,
    benchmark: str | None = None,
) -> RiskSheet:
    """Without `holdings`, the risk of the mandate's targets. A `benchmark` is "equal", a file, or an asset's name."""
    extended = timeline.with_outside(list(holdings.unknown) if holdings else [])
    other = None
    if benchmark:
        extended, other = _benchmark(session, extended, as_of, benchmark)
    names = extended.latest.roster.names
    if holdings:
        weights = _weights_of(holdings, extended)
    else:
        assert mandate
        targets = mandates.targets(session, mandate, as_of, as_of)
        weights = as_vector({row.asset_id: row.weight for row in targets}, len(names))

    model = RiskModel(session, extended, as_of)
    risk = model.for_mandate(mandate)(weights) if mandate else model.for_universe(weights)
    if other is not None and (
        risk.benchmark is None or not np.allclose(other, risk.benchmark, rtol=0, atol=1e-9)
    ):
        risk = PortfolioRisk(risk.history, weights, other, risk.optimized)
    groups = mandate_terms.in_force(mandate_terms.schedule(session, mandate), as_of).groups if mandate else {}
    return RiskSheet(
        universe=timeline.edition.universe,
        mandate=mandate.mandate if mandate else None,
        as_of=as_of,
        month=add_months(as_of, 1),
        names=names,
        outside=extended.latest.roster.outside,
        value=holdings.value if holdings else None,
        risk=risk,
        groups={name: group.assets for name, group in groups.items()},
        scenarios=scenarios(risk.history, weights, timeline.edition.first_month),
    )


def _weights_of(holdings: HoldingsFile, timeline: Timeline) -> Vector:
    roster = timeline.latest.roster
    weights = {roster.ids[name]: weight for name, weight in holdings.by_name.items()}
    if weights and roster.outside >= weights.keys():
        unknown = first_few(list(holdings.by_name))
        raise DataError(f"{holdings.path}: {timeline.edition.universe} has none of its assets ({unknown}).")
    return as_vector(weights, timeline.n_assets)


def _benchmark(session: Session, timeline: Timeline, as_of: date, text: str) -> tuple[Timeline, Vector]:
    """The weights, and the timeline that has all their assets. "equal" is over those that entered the month."""
    today = timeline.latest.roster
    if text == EQUAL:
        roster = timeline.of(as_of).roster
        exclusions = history.exclusions(session, timeline.edition, as_of, as_of)
        entered = set(roster.columns) - {roster.ids[row.asset] for row in exclusions}
        return timeline, as_vector(dict.fromkeys(entered, 1 / (len(entered) or 1)), timeline.n_assets)
    if not Path(text).exists() and text not in today.ids:
        raise SettingsError(
            f'--benchmark is "equal", a file of weights or an asset, and {text!r} is none of these.'
        )
    rules = MandateRules(
        benchmark=Path(text) if Path(text).exists() else {text: 1.0}, objective="tracking_error"
    )
    timeline = timeline.with_outside(unknown_names(may_be_outside(rules), timeline.rosters))
    today, terms = timeline.latest.roster, read_terms(rules, timeline.rosters).at(as_of)
    lacking = {asset: weight for asset, weight in terms.members.items() if asset in today.outside}
    if fault := terms.too_early or too_much_lacking(lacking, today.names):
        raise DataError(f"--benchmark: {fault}.")
    return timeline, as_vector(terms.members, timeline.n_assets)
