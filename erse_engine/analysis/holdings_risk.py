"""`erse risk`: the risk of a file of holdings, or of a mandate's targets, in a stored month."""

from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from erse_engine.arrays import Vector, as_vector
from erse_engine.book.holdings_file import HoldingsFile
from erse_engine.config.limits import EQUAL, MandateRules
from erse_engine.errors import DataError, SettingsError
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.months import add_months
from erse_engine.reports.risk_sheet import RiskSheet
from erse_engine.roster import asset_named
from erse_engine.sources.limit_files import read_terms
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
    unknown = holdings.unknown if holdings else {}
    names = [*timeline.latest.roster.names, *unknown]
    if holdings:
        weights = _weights_of(holdings, timeline.edition.universe)
    else:
        assert mandate
        targets = mandates.targets(session, mandate, as_of, as_of)
        weights = as_vector({row.asset_id: row.weight for row in targets}, len(names))

    model = RiskModel(session, timeline, as_of, len(unknown))
    risk = model.for_mandate(mandate)(weights) if mandate else model.for_universe(weights)
    if benchmark:
        other = as_vector(_benchmark(session, timeline, as_of, benchmark), len(names))
        if risk.benchmark is None or not np.allclose(other, risk.benchmark, rtol=0, atol=1e-9):
            risk = PortfolioRisk(risk.history, weights, other, risk.optimized)
    groups = mandate_terms.in_force(mandate_terms.schedule(session, mandate), as_of).groups if mandate else {}
    return RiskSheet(
        universe=timeline.edition.universe,
        mandate=mandate.mandate if mandate else None,
        as_of=as_of,
        month=add_months(as_of, 1),
        names=names,
        n_known=timeline.n_assets,
        value=holdings.value if holdings else None,
        risk=risk,
        groups={name: group.assets for name, group in groups.items()},
        scenarios=scenarios(risk.history, weights, timeline.edition.first_month),
    )


def _weights_of(holdings: HoldingsFile, universe: str) -> Vector:
    """The universe's assets by number, followed by those that it lacks."""
    if holdings.unknown and not holdings.weights.any():
        unknown = first_few(list(holdings.unknown))
        raise DataError(f"{holdings.path}: {universe} has none of its assets ({unknown}).")
    return np.append(holdings.weights, list(holdings.unknown.values()))


def _benchmark(session: Session, timeline: Timeline, as_of: date, text: str) -> dict[int, float]:
    """As for a mandate, "equal" is over the assets that entered the month."""
    if text == EQUAL:
        roster = timeline.of(as_of).roster
        exclusions = history.exclusions(session, timeline.edition, as_of, as_of)
        entered = set(roster.columns) - {roster.ids[row.asset] for row in exclusions}
        return dict.fromkeys(entered, 1 / (len(entered) or 1))
    if not Path(text).exists() and text not in timeline.latest.roster.ids:
        raise SettingsError(
            f'--benchmark is "equal", a file of weights or an asset, and {text!r} is none of these.'
        )
    rules = MandateRules(benchmark=Path(text) if Path(text).exists() else {text: 1.0})
    number = partial(asset_named, rosters=timeline.rosters)
    weights = read_terms(rules, number, number).benchmark
    assert isinstance(weights, dict)
    return weights
