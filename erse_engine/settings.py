"""Every setting, with its default and its bounds. `configuration` reads them."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, PydanticBaseSettingsSource, SettingsConfigDict

from erse_engine import defaults
from erse_engine.errors import SettingsError
from erse_engine.months import parse_month
from erse_engine.read_options import ReadOptions

LIBRARY_URL = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/"
MIN_WINDOW = 4


def check_name(name: str) -> str:
    """Names of universes and mandates become file names, so they are kept plain."""
    if not re.fullmatch(r"\w[\w.\-]{0,59}", name) or name.lower() in ("all", "index"):
        raise SettingsError(
            f"{name!r} cannot be a name. Use up to 60 letters, digits, '_', '-' and '.', beginning with a "
            "letter or digit; 'all' and 'index' are taken."
        )
    return name


def _check_library_file(name: str) -> str:
    name = re.sub(r"(_CSV)?\.(zip|csv)$", "", name, flags=re.IGNORECASE)
    if not re.fullmatch(r"\w[\w.\-]*", name, flags=re.ASCII):
        raise ValueError(f"{name!r} is not the name of a library file, such as '10_Industry_Portfolios'")
    return name


def check_window(window: object) -> int | Literal["expanding"]:
    if window == "expanding":
        return "expanding"
    if window == "rolling":
        return defaults.WINDOW
    if not (str(window).isdecimal() and int(str(window)) >= MIN_WINDOW):
        raise ValueError(f"give a number of months, at least {MIN_WINDOW}, or 'expanding'")
    return int(str(window))


def _split_on(separators: str) -> BeforeValidator:
    def split(value: object) -> object:
        return [part for part in re.split(separators, value) if part] if isinstance(value, str) else value

    return BeforeValidator(split)


Name = Annotated[str, AfterValidator(check_name)]
MonthText = Annotated[str, BeforeValidator(lambda value: f"{parse_month(str(value)):%Y-%m}")]
WindowSetting = Annotated[int | Literal["expanding"], BeforeValidator(check_window)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Parameters(Section):
    """What a universe's name fixes. None means: as stored or, for a new universe, the default."""

    window: WindowSetting | None = None
    first_window: int | None = Field(default=None, ge=MIN_WINDOW)
    delta: float | None = Field(default=None, ge=0, le=1)
    max_gaps: int | None = Field(default=None, ge=0)
    lag: int | None = Field(default=None, ge=0, le=12)
    start: MonthText | None = None
    estimators: Annotated[
        Annotated[list[str], Field(min_length=1)] | None, NoDecode, _split_on(r"[\s,]+")
    ] = None
    weighting: Literal["value", "equal"] | None = None


class UniverseSettings(Parameters, ReadOptions):  # type: ignore[misc]
    """A table `[universes.NAME]`. A built-in universe needs none of `files`, `like` and `returns`."""

    files: list[Annotated[str, AfterValidator(_check_library_file)]] | None = Field(
        default=None, min_length=1
    )
    like: str | None = None
    returns: Path | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.files, self.like, self.returns)) > 1:
            raise ValueError("give only one of files, like and returns")
        if self.files and len(set(self.files)) < len(self.files):
            raise ValueError("a file is listed twice")
        return self


class MandateSettings(Section):
    """A table `[mandates.NAME]`. Weights, exposure and turnover are shares of the portfolio's value."""

    universe: str
    estimator: str = "erse"
    fallback: str | None = None
    fallback_on_critical: bool = False
    long_only: bool = False
    min_weight: float | None = None
    max_weight: float | None = None
    bounds: dict[str, tuple[float, float]] = {}
    max_gross: float | None = None
    max_turnover: float | None = Field(default=None, ge=0)
    cost_bps: float = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _usable_fallback(self) -> Self:
        if self.fallback_on_critical and self.fallback is None:
            raise ValueError("fallback_on_critical needs a fallback")
        if self.fallback == self.estimator:
            raise ValueError("the fallback is the estimator itself")
        return self

    @model_validator(mode="after")
    def _shares_not_percent(self) -> Self:
        """A limit of 20 that was meant as 20% would never bind, and nothing would say so."""
        limits = [("min_weight", self.min_weight, 1), ("max_weight", self.max_weight, 1)]
        limits += [("bounds", bound, 1) for pair in self.bounds.values() for bound in pair]
        limits += [("max_turnover", self.max_turnover, 2), ("max_gross", self.max_gross, 20)]
        for name, value, most in limits:
            if value is not None and abs(value) > most:
                raise ValueError(
                    f"{name} is a share, so {value:g} means {value:.0%}. For {value:g}%, write {value / 100:g}"
                )
        return self


class Thresholds(Section):
    """The table `[alerts]`."""

    min_correlation: float = Field(default=0.05, ge=0, le=1)
    condition_jump: float = Field(default=2, gt=1)
    risk_ratio: float = Field(default=1.6, gt=1)
    turnover_jump: float = Field(default=3, gt=1)
    leverage_jump: float = Field(default=1.5, gt=1)
    stale_months: int = Field(default=3, ge=1)
    revision: float = Field(default=0.02, gt=0)


class Settings(BaseSettings, Parameters):
    model_config = SettingsConfigDict(
        env_prefix="ERSE_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True, extra="forbid"
    )

    home: Path = Path("erse-data")
    # These two can hold passwords.
    source: SecretStr = SecretStr(LIBRARY_URL)
    notify: Annotated[list[SecretStr], NoDecode, _split_on(r"\s+")] = []

    fetch_timeout: float = Field(default=30, gt=0)
    lock_timeout: float = Field(default=1800, ge=0)
    cron: str = "0 6 * * *"
    timezone: str = "UTC"
    dask_address: str | None = None

    alerts: Thresholds = Thresholds()
    universes: dict[Name, UniverseSettings] = {}
    mandates: dict[Name, MandateSettings] = {}

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # `load_settings` merges the sources itself: a flag must also beat a universe's own table.
        return (init_settings,)
