"""A portfolio's risk as a document: what `erse risk` shows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np

from erse_engine.forecasting.portfolio_risk import PortfolioRisk
from erse_engine.forecasting.stress import Scenario
from erse_engine.months import annualized
from erse_engine.wording import first_few

TOO_EARLY = "The strategy's record is too short to tell how far optimizing flatters this figure, so it may be too low."


@dataclass(frozen=True)
class Part:
    """Of an asset or a group. The `contribution` is to a year's volatility."""

    name: str
    weight: float
    contribution: float
    share: float


@dataclass(frozen=True)
class RiskSheet:
    """For the `month` after `as_of`. Of the assets with these `names`, the universe lacks those `outside`."""

    universe: str
    mandate: str | None
    as_of: date
    month: date
    names: Sequence[str]
    outside: Collection[int]
    value: float | None
    risk: PortfolioRisk
    groups: Mapping[str, Sequence[int]]
    scenarios: Sequence[Scenario]

    def figures(self) -> dict[str, float | None]:
        """Volatility and tracking error are a year's, unless they say otherwise."""
        risk = self.risk
        return {
            "volatility": annualized(risk.volatility),
            "monthly_volatility": risk.volatility,
            "tracking_error": annualized(risk.tracking_error),
            "beta": risk.beta,
            "correction": risk.correction,
            "unmeasured_weight": risk.unmeasured_weight,
        }

    def in_money(self, share: float | None) -> float | None:
        return None if share is None or self.value is None else share * self.value

    def assets(self) -> list[Part]:
        """The largest contribution first."""
        weights, contributions = self.risk.weights, self.risk.contributions
        parts = (
            self._part(self.names[i], weights[i], contributions[i]) for i in np.flatnonzero(weights).tolist()
        )
        return sorted(parts, key=lambda part: -abs(part.contribution))

    def by_group(self) -> list[Part]:
        return [self._part(name, *pair) for name, pair in self.risk.by_group(self.groups).items()]

    def warnings(self) -> list[str]:
        risk, found = self.risk, []
        stand_in = "moves with the universe, and has a typical asset's own risk"
        counted = np.abs(risk.weights) + (0 if risk.benchmark is None else np.abs(risk.benchmark))
        if unknown := [self.names[asset] for asset in sorted(self.outside) if counted[asset]]:
            found.append(f"{self.universe} lacks these assets: {first_few(unknown)}. Check their names.")
        if lacking := [
            self.names[i] for i in np.flatnonzero((risk.weights != 0) & ~risk.history.measured).tolist()
        ]:
            found.append(
                f"{risk.unmeasured_weight:.2%} of the portfolio has too little history to be measured "
                f"({first_few(lacking)}). It counts as if it {stand_in}."
            )
        if risk.benchmark is not None and (share := np.abs(risk.benchmark[~risk.history.measured]).sum()):
            found.append(
                f"{share:.2%} of the benchmark has too little history, and counts as if it {stand_in}."
            )
        if not risk.tails.known:
            found.append("There are too few months for a value at risk.")
        return [*found, *([TOO_EARLY] if risk.too_early else [])]

    def document(self) -> dict[str, object]:
        head = {name: getattr(self, name) for name in ("universe", "mandate", "as_of", "month", "value")}
        money = {f"{name}_amount": self.in_money(loss) for name, loss in self.risk.losses().items()}
        return {
            **head,
            "from_days": self.risk.history.has_days,
            **self.figures(),
            **self.risk.losses(),
            **money,
            "contributions": [asdict(part) for part in self.assets()],
            "groups": [asdict(part) for part in self.by_group()],
            "scenarios": [asdict(s) | {"amount": self.in_money(s.loss)} for s in self.scenarios],
            "warnings": self.warnings(),
        }

    def table(self) -> tuple[list[str], list[tuple[object, ...]]]:
        """All in one table, whose `value` is a figure, a loss or a contribution."""
        rows: list[tuple[object, ...]] = [
            ("figure", name, v, None, None) for name, v in self.figures().items()
        ]
        rows += [("loss", name, loss, self.in_money(loss), None) for name, loss in self.risk.losses().items()]
        rows += [
            ("scenario", s.name, s.loss, self.in_money(s.loss), s.estimated_weight) for s in self.scenarios
        ]
        for kind, parts in (("asset", self.assets()), ("group", self.by_group())):
            rows += [(kind, part.name, part.contribution, None, part.weight) for part in parts]
        return ["as_of", "kind", "name", "value", "amount", "weight"], [(self.as_of, *row) for row in rows]

    def _part(self, name: str, weight: float, contribution: float) -> Part:
        share = contribution / (self.risk.volatility or 1)
        return Part(name, float(weight), annualized(float(contribution)), float(share))
