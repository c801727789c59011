"""Recomputing a stored month from its stored inputs."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from erse_engine.estimators.form import LowRank
from erse_engine.evaluation.walk_forward import Month, Outcome
from erse_engine.panel import Panel
from erse_engine.portfolio.drift import portfolio_return
from erse_engine.store import covariances, history, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.replay import replay
from erse_engine.store.session import Row, Session

# Another machine's BLAS moves the last digits, and ill-conditioning magnifies that.
TOLERANCE = 1e-8
TOLERANCE_PER_CONDITION = 1e-14


@dataclass(frozen=True)
class Check:
    """`difference` is the largest relative one, found in `quantity`."""

    estimator: str
    quantity: str
    difference: float
    agrees: bool


def verify(session: Session, edition: Edition, as_of: date) -> list[Check]:
    stored = history.estimates_of_month(session, edition, as_of)
    panel, month = replay(session, edition, as_of, edition.definition.estimators)
    intact = panel.vintage == next(iter(stored.values())).vintage
    weights = history.weights(session, edition, as_of, as_of)
    realized = {row.estimator: row for row in history.performance(session, edition) if row.as_of == as_of}
    # All estimators of a month are realized on the same vintage.
    held_in = {
        vintage: vintages.load_panel(session, edition.universe, vintage)
        for vintage in {row.vintage for row in realized.values()}
    }
    checks = []
    for name, outcome in month.outcomes.items():
        row, by_asset = stored.get(name), weights.get((name, as_of), {})
        if not intact or row is None or (row.status == "ok") != (outcome.weights is not None):
            differences = {"status" if intact else "returns": np.inf}
        elif outcome.weights is None:
            differences = {"status": 0.0}
        elif list(by_asset) != _assets(panel, month):
            differences = {"assets": np.inf}
        else:
            differences = _differences(session, edition, row, outcome, np.array(list(by_asset.values())))
            if name in realized:
                differences["realized_return"] = _realized_difference(
                    held_in[realized[name].vintage],
                    vintages.renames(session, edition, row.run_id),
                    realized[name],
                    by_asset,
                )
        quantity = max(differences, key=lambda key: np.nan_to_num(differences[key], nan=np.inf))
        tolerance = TOLERANCE + TOLERANCE_PER_CONDITION * (
            outcome.estimate.condition_number if outcome.estimate else 0
        )
        checks.append(
            Check(name, quantity, differences[quantity], differences[quantity] <= min(tolerance, 1e-2))
        )
    return checks


def _assets(panel: Panel, month: Month) -> list[str]:
    return [panel.assets[column] for column in month.selection.included]


def _differences(
    session: Session, edition: Edition, row: Row, outcome: Outcome, weights: np.ndarray
) -> dict[str, float]:
    differences = {"weights": _relative(weights, outcome.weights)}
    if estimate := outcome.estimate:
        covariance = covariances.load(session, edition, row.estimator, row.as_of, row.as_of)[
            row.as_of
        ].covariance
        differences |= {
            "condition_number": _relative(row.condition_number, estimate.condition_number),
            "predicted_variance": _relative(row.predicted_variance, estimate.predicted_variance),
            "covariance": _covariance_difference(covariance, estimate.form) if covariance else np.inf,
        }
    return differences


def _covariance_difference(stored: LowRank, computed: LowRank) -> float:
    """Products with random vectors differ if any entry does, and need no n × n matrix."""
    probes = np.random.default_rng(0).standard_normal((4, len(computed.diagonal)))
    return max(_relative(stored.times(probe), computed.times(probe)) for probe in probes)


def _realized_difference(
    panel: Panel, names: dict[str, str], realized: Row, weights: dict[str, float]
) -> float:
    assets = [asset if asset in panel.columns else names.get(asset, asset) for asset in weights]
    panel = panel.including(assets)
    returns = panel.returns[panel.row(realized.held_month), [panel.columns[asset] for asset in assets]]
    computed = portfolio_return(np.array(list(weights.values())), returns)
    return float(abs(realized.realized_return - computed) / max(abs(computed), 0.01))


def _relative(stored: object, computed: object) -> float:
    stored_values, computed_values = np.asarray(stored, dtype=float), np.asarray(computed, dtype=float)
    return float(np.abs(stored_values - computed_values).max() / np.abs(computed_values).max())
