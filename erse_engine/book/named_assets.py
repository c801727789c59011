"""Which assets the names in a mandate's bounds, groups and benchmark stand for, as tickers change and are reused."""

from collections.abc import Mapping, Sequence

from erse_engine.config.settings import MandateSettings
from erse_engine.errors import SettingsError
from erse_engine.monitoring import same_series
from erse_engine.roster import Roster, asset_named
from erse_engine.store.session import Session
from erse_engine.store.tables import returns
from erse_engine.store.tables.mandates import MandateEdition
from erse_engine.store.tables.vintages import Timeline
from erse_engine.wording import first_few


def assets_meant(
    settings: MandateSettings, previous: MandateEdition | None, rosters: Sequence[Roster]
) -> dict[str, int]:
    """The asset number for each name in the settings.

    A name that the `previous` edition had keeps its asset, unless a new name now claims that asset. A new name means
    the asset that has it today, or else the last that had it.
    """
    entries = settings.entries_by_asset()
    old_entries, old_assets = {}, {}
    if previous and previous.settings.universe == settings.universe:
        old_entries, old_assets = previous.settings.entries_by_asset(), previous.assets
    today = rosters[-1]
    meant = {name: asset_named(name, rosters) for name in entries if name not in old_entries}
    claimed = set(meant.values())
    for name in (name for name in entries if name in old_entries):
        asset = asset_named(name, rosters) if old_assets[name] in claimed else old_assets[name]
        if entries[name] != old_entries[name] and today.ids.get(name, asset) != asset:
            raise SettingsError(
                f"{name} was written for the asset that is now {today.names[asset]}, so it is unclear which "
                "the changed entry means. Restate once without it, then add it under today's name."
            )
        meant[name] = asset
    _refuse_two_names({name: meant[name] for name in entries}, today)
    return meant


def ambiguous_names(
    session: Session, timeline: Timeline, mandates: Sequence[MandateEdition]
) -> dict[str, list[str]]:
    """By mandate, a sentence on each entry that may not apply to the asset that a reader of the settings expects."""
    named = {asset for mandate in mandates for asset in mandate.assets.values()}
    heirs = {}
    if named:
        known = returns.last_known(session, timeline).between(None, timeline.latest.through)
        heirs = same_series.heirs(known.returns, sorted(named))
    return {mandate.mandate: _ambiguities(mandate, timeline.rosters, heirs) for mandate in mandates}


def _refuse_two_names(meant: Mapping[str, int], today: Roster) -> None:
    first_name: dict[int, str] = {}
    for name, asset in meant.items():
        if (other := first_name.setdefault(asset, name)) != name:
            raise SettingsError(
                f"{other} and {name} are the same asset, now named {today.names[asset]}. Keep one."
            )


def _ambiguities(mandate: MandateEdition, rosters: Sequence[Roster], heirs: Mapping[int, int]) -> list[str]:
    """An asset's heir has the same past returns, and goes on where they end."""
    today, entries = rosters[-1], mandate.settings.entries_by_asset()
    in_force = {asset: entries[name] for name, asset in mandate.assets.items()}
    found = []
    for name, asset in mandate.assets.items():
        if name in today.ids and in_force.get(today.ids[name]) != entries[name]:
            found.append(
                f"The entry for {name} was written for the asset that is now {today.names[asset]}, and stays with it. "
                f"Today's {name} is another asset."
            )
        elif asset in heirs and in_force.get(heirs[asset]) != entries[name]:
            found.append(
                f"The entry for {name} is for an asset whose returns have ended. {today.names[heirs[asset]]} has "
                "the same past returns and goes on, but the entry does not hold for it."
            )
        elif asset not in today.in_files and (newer := _listed_since(asset, rosters)):
            found.append(
                f"The entry for {name} is for an asset that the files no longer have. If it is one of the newer "
                f"columns ({first_few(newer)}), it is not bound."
            )
    return found


def _listed_since(asset: int, rosters: Sequence[Roster]) -> list[str]:
    if asset in rosters[-1].outside:
        return []
    n_known_then = next(len(roster.names) for roster in reversed(rosters) if asset in roster.in_files)
    return [rosters[-1].names[other] for other in rosters[-1].in_files if other >= n_known_then]
