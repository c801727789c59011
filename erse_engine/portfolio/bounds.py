"""Which assets the names in a mandate's bounds, groups and benchmark stand for."""

from collections.abc import Mapping, Sequence

from erse_engine.errors import SettingsError, some, unknown_name
from erse_engine.roster import Roster

# For each name, all that a mandate says of it.
Said = Mapping[str, object]


def assets_meant(
    said: Said, earlier: Said, meant_earlier: Mapping[str, int], rosters: Sequence[Roster]
) -> dict[str, int]:
    """A new name means the asset that has it in the last of the `rosters`, or else the last that had it.

    One that was in the `earlier` mandate keeps its asset, unless a new name now claims that.
    """
    today = rosters[-1]
    meant = {name: holder(name, rosters) for name in said if name not in earlier}
    claimed = set(meant.values())
    for name in (name for name in said if name in earlier):
        asset = meant[name] = holder(name, rosters) if meant_earlier[name] in claimed else meant_earlier[name]
        if said[name] != earlier[name] and today.ids.get(name, asset) != asset:
            raise SettingsError(
                f"{name} was written for the asset that is now {today.names[asset]}, so it is unclear which "
                "the changed entry means. Restate once without it, then add it under today's name."
            )
    first_name: dict[int, str] = {}
    for name in said:
        if (other := first_name.setdefault(meant[name], name)) != name:
            raise SettingsError(
                f"{other} and {name} are the same asset, now named {today.names[meant[name]]}. Keep one."
            )
    return meant


def doubts(
    said: Said, meant: Mapping[str, int], rosters: Sequence[Roster], heirs: Mapping[int, int]
) -> list[str]:
    """Where a limit may not apply to the asset that a reader of the settings expects.

    An asset's heir has the same past returns, and goes on where they end.
    """
    today, found = rosters[-1], []
    in_force = {asset: said[name] for name, asset in meant.items()}
    for name, asset in meant.items():
        if name in today.ids and in_force.get(today.ids[name]) != said[name]:
            found.append(
                f"The entry for {name} was written for the asset that is now {today.names[asset]}, and stays with it. "
                f"Today's {name} is another asset."
            )
        elif asset in heirs and in_force.get(heirs[asset]) != said[name]:
            found.append(
                f"The entry for {name} is for an asset whose returns have ended. {today.names[heirs[asset]]} has "
                "the same past returns and goes on, but the entry does not hold for it."
            )
        elif asset not in today.in_files and (newer := _listed_since(asset, rosters)):
            found.append(
                f"The entry for {name} is for an asset that the files no longer have. If it is one of the newer "
                f"columns ({some(newer)}), it is not bound."
            )
    return found


def holder(name: str, rosters: Sequence[Roster]) -> int:
    """The asset that has the name today, or else the last that had it."""
    for roster in reversed(rosters):
        if name in roster.ids:
            return roster.ids[name]
    raise unknown_name("asset", name, rosters[-1].names)


def _listed_since(asset: int, rosters: Sequence[Roster]) -> list[str]:
    n_known_then = next(len(roster.names) for roster in reversed(rosters) if asset in roster.in_files)
    return [rosters[-1].names[other] for other in rosters[-1].in_files if other >= n_known_then]
