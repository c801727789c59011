"""`erse risk`: a file of holdings against a stored month."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.config.limits import EQUAL, Rules
from erse_engine.errors import DataError, SettingsError, some
from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import scenarios
from erse_engine.months import add_months
from erse_engine.pipeline import real_holdings
from erse_engine.portfolio.bounds import holder
from erse_engine.portfolio.drift import as_vector
from erse_engine.reports.risk import RiskSheet
from erse_engine.roster import Roster
from erse_engine.sources.terms import terms_of
from erse_engine.store import history, mandates, terms, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.gauge import Gauge
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session
from erse_engine.store.vintages import Timeline


@dataclass(frozen=True)
class RiskRequest:
    """Without a `path`, the mandate's targets. A `benchmark` is "equal", a file, or an asset's name."""

    path: Path | None
    reading: Mapping[str, Any]
    benchmark: str | None
    as_of: date


def measure(
    session: Session, edition: Edition, mandate: MandateEdition | None, request: RiskRequest
) -> RiskSheet:
    timeline, as_of = Timeline(session, edition), request.as_of
    rosters = list(vintages.rosters(session, edition.universe).values())
    names, value, notes = list(rosters[-1].names), None, tuple[str, ...]()
    if request.path:
        file = real_holdings.read(request.path, rosters, with_unknown=True, **request.reading)
        weights, value, notes = np.append(file.weights, list(file.unknown.values())), file.value, file.notes
        names += file.unknown
        if file.unknown and not file.weights.any():
            raise DataError(
                f"{request.path}: {edition.universe} has none of its assets ({some(list(file.unknown))})."
            )
    else:
        assert mandate
        weights = as_vector(
            {t.asset_id: t.weight for t in mandates.targets(session, mandate, as_of, as_of)}, len(names)
        )

    gauge = Gauge(session, timeline, as_of, len(names) - len(rosters[-1].names))
    risk = gauge.for_mandate(mandate)(weights) if mandate else gauge.for_universe(weights)
    if request.benchmark:
        benchmark = _benchmark(session, timeline, request, rosters, len(names))
        if risk.benchmark is None or not np.allclose(benchmark, risk.benchmark, rtol=0, atol=1e-9):
            risk = PortfolioRisk(risk.history, weights, benchmark, risk.optimized)
    groups = terms.in_force(terms.schedule(session, mandate), as_of).groups if mandate else {}
    return RiskSheet(
        universe=edition.universe,
        mandate=mandate.mandate if mandate else None,
        as_of=as_of,
        month=add_months(as_of, 1),
        names=names,
        n_known=len(rosters[-1].names),
        value=value,
        risk=risk,
        groups={name: group.assets for name, group in groups.items()},
        scenarios=scenarios(risk.history, weights, edition.first_month),
        notes=notes,
    )


def _benchmark(
    session: Session, timeline: Timeline, request: RiskRequest, rosters: Sequence[Roster], n_assets: int
) -> Vector:
    """As for a mandate, "equal" is over the assets that entered the month."""
    text, as_of, roster = str(request.benchmark), request.as_of, timeline.of(request.as_of).roster
    if text == EQUAL:
        excluded = {
            roster.ids[row.asset] for row in history.exclusions(session, timeline.edition, as_of, as_of)
        }
        entered = set(roster.columns) - excluded
        return as_vector(dict.fromkeys(entered, 1 / (len(entered) or 1)), n_assets)
    if not Path(text).exists() and text not in rosters[-1].ids:
        raise SettingsError(
            f'--benchmark is "equal", a file of weights or an asset, and {text!r} is none of these.'
        )
    rules = Rules(benchmark=Path(text) if Path(text).exists() else {text: 1.0})
    number = partial(holder, rosters=rosters)
    weights = terms_of(rules, number, number).benchmark
    assert isinstance(weights, dict)
    return as_vector(weights, n_assets)
