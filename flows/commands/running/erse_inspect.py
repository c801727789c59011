"""`erse inspect`: how a file of returns is understood."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.parameters import DEFAULTS, Parameters
from erse_engine.config.read_options import ReadOptions
from erse_engine.wording import first_few

from .. import flags
from ..setting_flags import with_flags

if TYPE_CHECKING:
    import pandas as pd

    from erse_engine.sources.reader.returns_reader import Reading

_ASSETS_SHOWN = 6
_MONTHS_AT_EACH_END = 3


@with_flags(*ReadOptions.model_fields)
def inspect(
    given: dict[str, Any],
    file: Annotated[Path, typer.Argument(help="A file, folder or pattern, or a universe of erse.toml.")],
) -> None:
    """Show how a file of returns is understood. Nothing is stored."""
    from erse_engine.sources.reader.advice import is_warning
    from erse_engine.sources.reader.returns_reader import checked_options, read_file

    options = checked_options(given)
    found = None if file.exists() else _of_universe(str(file), given)
    name, reading, parameters = found or (str(file), read_file(file, options), None)
    returns = reading.returns
    facts = {
        "File": name,
        "Release": reading.release,
        "Units": reading.units,
        "Months": f"{len(returns):,}, {returns.index[0]:%Y-%m} to {returns.index[-1]:%Y-%m}",
        "Assets": f"{returns.shape[1]:,}: {first_few(list(returns.columns), _ASSETS_SHOWN)}",
        "Missing": _missing(returns),
        "Volatility": _volatility(returns),
    }
    lines = [f"{label:<12}{fact}" for label, fact in facts.items() if fact]
    for warning in filter(None, [_nearly_constant(returns, parameters), *filter(is_warning, reading.notes)]):
        lines += ["", f"Warning: {warning}"]
    lines += ["", "How it was read:", *(f"- {note}" for note in reading.notes if not is_warning(note))]
    lines += ["", "Monthly returns:", _first_and_last(returns)]
    typer.echo("\n".join(lines))


def _of_universe(universe: str, given: dict[str, Any]) -> tuple[str, "Reading", Parameters] | None:
    from erse_engine.config import catalogue
    from erse_engine.pipeline.fetch import fetch
    from erse_engine.sources.library import Source
    from erse_engine.sources.reader.returns_reader import read_bytes
    from erse_engine.sources.wanted_files import files_of

    table = flags.settings_for(None).universes.get(universe)
    if table is None or not table.has_own_returns:
        return None
    settings = flags.settings_for(None, universes={universe: given})
    definition = catalogue.define(universe, settings)
    (file,) = files_of(universe, definition, settings.universes[universe])
    return file.name, read_bytes(fetch(Source.of(settings), file).data, file.name, file.options), definition


def _missing(returns: "pd.DataFrame") -> str:
    counts = returns.isna().sum().sort_values(ascending=False, kind="stable")
    if not counts.any():
        return "none"
    gaps = (returns.isna() & returns.ffill().notna() & returns.bfill().notna()).to_numpy().sum()
    assets = [f"{asset} ({count})" for asset, count in counts.items() if count]
    return f"{counts.sum():,} ({gaps:,} between an asset's first and last month): {first_few(assets, _ASSETS_SHOWN)}"


def _volatility(returns: "pd.DataFrame") -> str | None:
    annual = (returns.std() * 12**0.5).dropna()
    if annual.empty:
        return None
    return f"{annual.min():.1%} ({annual.idxmin()}) to {annual.max():.1%} ({annual.idxmax()}) a year"


def _windows(returns: "pd.DataFrame", parameters: Parameters | None) -> list["pd.DataFrame"]:
    """A universe's last window. A file has no `parameters`, so all its months count, and the default window."""
    if parameters is None:
        return [returns, returns.tail(DEFAULTS.n_months)]
    used = returns.loc[parameters.start :]
    return [used if parameters.window == "expanding" else used.tail(parameters.n_months)] if len(used) else []


def _nearly_constant(returns: "pd.DataFrame", parameters: Parameters | None) -> str | None:
    from erse_engine.monitoring.nearly_constant import nearly_constant_in_words, volatilities_in

    shares: dict[str, float] = {}
    for months in _windows(returns, parameters):
        # A run leaves out an asset that never moves, so the optimizer cannot put anything there.
        (moving,) = (months.max() > months.min()).to_numpy().nonzero()
        shares |= volatilities_in(months.to_numpy(), list(returns.columns), moving).nearly_constant()
    return nearly_constant_in_words(shares) if shares else None


def _first_and_last(returns: "pd.DataFrame") -> str:
    shown = returns.iloc[:, :_ASSETS_SHOWN]
    shown = shown.set_axis([f"{month:%Y-%m}" for month in shown.index])
    return shown.to_string(max_rows=2 * _MONTHS_AT_EACH_END, float_format="{:.2%}".format, na_rep="missing")
