"""A mandate's limits, and their validation. These are its keys in erse.toml, and the keywords of `optimize`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from erse_engine.config.parameters import Section

EQUAL = "equal"
# Weights that sum to 1 within this are taken as fully invested, with rounding.
ROUNDING = 0.005
MAX_GROUPS = 25_000
# The tags of a setting that is either written out or a file's name. Errors leave them out of its name.
FORMS = ("as equal", "as file", "as written")


def _form(value: Any) -> str:
    return "as file" if isinstance(value, str | Path) else "as written"


class Group(Section):
    assets: Annotated[
        Annotated[Path, Tag("as file")] | Annotated[tuple[str, ...], Field(min_length=1), Tag("as written")],
        Discriminator(_form),
    ]
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"its min, {self.min:g}, is above its max, {self.max:g}")
        for name, value in (("min", self.min), ("max", self.max)):
            _require_share(name, value, 1.5)
        return self


class Limits(Section):
    """Weights, exposure and turnover are shares of the portfolio's value. Tracking error is a year's."""

    long_only: bool = False
    min_weight: float | None = None
    max_weight: float | None = None
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    groups: Annotated[
        Annotated[Path, Tag("as file")] | Annotated[dict[str, Group], Tag("as written")], Discriminator(_form)
    ] = Field(default_factory=dict)
    max_gross: float | None = None
    cash: float = Field(default=0, ge=0)
    benchmark: (
        Annotated[
            Annotated[Literal["equal"], Tag("as equal")]
            | Annotated[Path, Tag("as file")]
            | Annotated[dict[str, float], Tag("as written")],
            Discriminator(
                lambda value: "as equal" if isinstance(value, str) and value == EQUAL else _form(value)
            ),
        ]
        | None
    ) = None
    objective: Literal["variance", "tracking_error"] = "variance"
    max_tracking_error: float | None = Field(default=None, gt=0)
    max_active: float | None = Field(default=None, ge=0)
    no_trade: tuple[str, ...] = ()
    max_turnover: float | None = Field(default=None, ge=0)
    min_trade: float = Field(default=0, ge=0)
    cost_bps: float = Field(default=0, ge=0)
    risk_aversion: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _shares_not_percent(self) -> Self:
        most = {"min_weight": 1, "max_weight": 1, "max_turnover": 2, "max_gross": 20}
        most_of_small = {"max_active": 0.99, "max_tracking_error": 0.49, "min_trade": 0.49, "cash": 0.99}
        for name, largest in (most | most_of_small).items():
            _require_share(name, getattr(self, name), largest)
        for pair in self.bounds.values():
            _require_share("bounds", max(pair, key=abs), 1)
        return self

    @model_validator(mode="after")
    def _not_too_many_groups(self) -> Self:
        if isinstance(self.groups, dict) and len(self.groups) > MAX_GROUPS:
            raise ValueError(f"there are {len(self.groups):,} groups, and the limit is {MAX_GROUPS:,}")
        return self

    @model_validator(mode="after")
    def _usable_benchmark(self) -> Self:
        needing = [name for name in ("max_tracking_error", "max_active") if getattr(self, name) is not None]
        needing += ['objective = "tracking_error"'] if self.objective == "tracking_error" else []
        if needing and self.benchmark is None:
            raise ValueError(f"{needing[0]} needs a benchmark")
        if isinstance(self.benchmark, dict) and abs((total := sum(self.benchmark.values())) - 1) > ROUNDING:
            raise ValueError(f"the benchmark's weights sum to {total:g}, not to 1")
        return self

    @model_validator(mode="after")
    def _trades_fit_the_cap(self) -> Self:
        if self.max_turnover and self.max_turnover < 2 * self.min_trade:
            raise ValueError(
                f"a sale and a purchase of min_trade = {self.min_trade:g} exceed max_turnover = {self.max_turnover:g}"
            )
        return self

    @property
    def tracks_benchmark(self) -> bool:
        return self.objective == "tracking_error" or self.max_tracking_error is not None

    @property
    def needs_benchmark(self) -> bool:
        return self.tracks_benchmark or self.max_active is not None

    def entries_by_asset(self) -> dict[str, object]:
        """For each asset that is named here, and not in a file: its bounds, its benchmark weight and its groups."""
        groups = self.groups.items() if isinstance(self.groups, dict) else ()
        members = {name: group.assets for name, group in groups if isinstance(group.assets, tuple)}
        weights = self.benchmark if isinstance(self.benchmark, dict) else {}
        names = [*self.bounds, *weights, *(asset for assets in members.values() for asset in assets)]
        return {
            name: (self.bounds.get(name), weights.get(name), {g for g in members if name in members[g]})
            for name in names
        }


class MandateRules(Limits):
    """The limits, with the estimator whose covariance is minimized and its fallback."""

    estimator: str = "erse"
    fallback: str | None = None
    fallback_on_critical: bool = False
    fallback_on_weak_shrinkage: bool = False

    @model_validator(mode="after")
    def _usable_fallback(self) -> Self:
        for name in ("fallback_on_critical", "fallback_on_weak_shrinkage"):
            if getattr(self, name) and not self.fallback:
                raise ValueError(f"{name} needs a fallback")
        if self.fallback_on_weak_shrinkage and self.estimator != "erse":
            raise ValueError("fallback_on_weak_shrinkage is for the estimator erse")
        if self.fallback == self.estimator:
            raise ValueError("the fallback is the estimator itself")
        return self

    @property
    def estimators(self) -> list[str]:
        return [self.estimator, self.fallback] if self.fallback else [self.estimator]


def _require_share(name: str, value: float | None, largest: float) -> None:
    """A limit of 20 that was meant as 20% would never bind, and nothing would say so."""
    if value is not None and abs(value) > largest:
        raise ValueError(
            f"{name} is a share, so {value:g} means {value:.0%}. For {value:g}%, write {value / 100:g}"
        )
