"""Every setting, with its default and its bounds. `loading` reads them."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator
from pydantic_settings import NoDecode

from erse_engine.config.limits import MandateRules
from erse_engine.config.parameters import Parameters, Section, split_on
from erse_engine.config.read_options import HoldingsAs, ReadOptions
from erse_engine.errors import SettingsError

LIBRARY_URL = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/"
# The value of `cron` for a home that is run by hand.
NO_SCHEDULE = "none"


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


def _check_url(url: SecretStr) -> SecretStr:
    if not url.get_secret_value().lower().startswith(("http://", "https://")):
        raise ValueError("give an address that begins with http:// or https://")
    return url


Name = Annotated[str, AfterValidator(check_name)]


class UniverseSettings(Parameters, ReadOptions):
    """A table `[universes.NAME]`. A built-in universe needs none of `files`, `like`, `returns` and `database`."""

    files: list[Annotated[str, AfterValidator(_check_library_file)]] | None = Field(
        default=None, min_length=1
    )
    like: str | None = None
    returns: Path | None = None
    database: SecretStr | None = None
    query: str | None = None
    query_timeout: float = Field(default=300, gt=0, le=10**6)
    mute: tuple[str, ...] = ()

    @property
    def has_own_returns(self) -> bool:
        return self.returns is not None or self.database is not None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.files, self.like, self.returns, self.database)) > 1:
            raise ValueError("give only one of files, like, returns and database")
        if (self.database is None) != (self.query is None):
            raise ValueError("give database and query together")
        if self.returns and re.search(r"(^|/)[\w+]{2,}:/", str(self.returns)):
            raise ValueError("returns is a path. For a URL, give database and query")
        if self.files and len(set(self.files)) < len(self.files):
            raise ValueError("a file is listed twice")
        return self


class MandateSettings(MandateRules):
    """A table `[mandates.NAME]`."""

    universe: str
    holdings: Path | None = None
    holdings_as: HoldingsAs | None = None
    quotes: Path | None = None
    nav: Path | None = None
    alert_volatility: float | None = Field(default=None, gt=0, lt=1)
    alert_tracking_error: float | None = Field(default=None, gt=0, lt=1)
    announce_targets: bool = False

    @model_validator(mode="after")
    def _usable_alerts(self) -> Self:
        if self.alert_tracking_error and self.benchmark is None:
            raise ValueError("alert_tracking_error needs a benchmark")
        return self

    @model_validator(mode="after")
    def _usable_nav(self) -> Self:
        if self.nav and self.holdings is None:
            raise ValueError("nav gives the returns of live months, so it needs holdings")
        return self

    def changed_from(self, stored: "MandateSettings") -> list[str]:
        """The keys that make it another mandate. Its files' places, its holdings, `no_trade` and alerts do not."""
        ours, theirs = (_without_paths(settings.model_dump()) for settings in (self, stored))
        return [
            key
            for key in ours
            if ours[key] != theirs[key]
            and key in (*MandateRules.model_fields, "universe")
            and key != "no_trade"
        ]


def _without_paths(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_paths(entry) for key, entry in value.items()}
    return Path() if isinstance(value, Path) else value


class Thresholds(Section):
    """The table `[alerts]`."""

    min_correlation: float = Field(default=0.05, ge=0, le=1)
    weak_floor: float = Field(default=0.1, ge=0)
    critical_floor: float = Field(default=0.03, ge=0)
    variance_ratio: float = Field(default=1.2, ge=1)
    nearly_constant: float = Field(default=0.05, ge=0, le=0.5)
    condition_jump: float = Field(default=2, gt=1)
    risk_ratio: float = Field(default=1.6, gt=1)
    turnover_jump: float = Field(default=3, gt=1)
    leverage_jump: float = Field(default=1.5, gt=1)
    loss_volatilities: float = Field(default=2.5, gt=0)
    risk_jump: float = Field(default=1.5, gt=1)
    stale_months: int = Field(default=3, ge=1)
    stale_holdings_days: float = Field(default=35, gt=0)
    stale_quotes_days: float = Field(default=5, gt=0)
    revision: float = Field(default=0.02, gt=0)


class Settings(Parameters):
    home: Path = Path("erse-data")
    # These three can hold passwords.
    source: SecretStr = SecretStr(LIBRARY_URL)
    notify: Annotated[list[SecretStr], NoDecode, split_on(r"[\s,]+(?=\w+://)|^\s+|\s+$")] = []
    heartbeat: Annotated[SecretStr, AfterValidator(_check_url)] | None = None

    fetch_timeout: float = Field(default=30, gt=0)
    lock_timeout: float = Field(default=1800, ge=0)
    run_timeout: float = Field(default=4 * 3600, gt=0, le=10**7)
    cron: str = "0 6 * * *"
    timezone: str = "UTC"
    dask_address: str | None = None

    alerts: Thresholds = Thresholds()
    universes: dict[Name, UniverseSettings] = {}
    mandates: dict[Name, MandateSettings] = {}

    def as_recorded(self) -> dict[str, Any]:
        """Without the secret addresses, and without the parameters that were not given, since those are as stored."""

        def unset(parameters: Parameters) -> dict[str, Any]:
            return dict.fromkeys(Parameters.model_fields.keys() - parameters.given.keys(), True)

        tables = {name: unset(table) for name, table in self.universes.items()}
        left_out: dict[str, Any] = unset(self) | {"notify": True, "heartbeat": True, "universes": tables}
        return self.model_dump(mode="json", exclude=left_out, exclude_none=True)
