"""Which assets the names in a mandate's bounds stand for."""

from collections.abc import Mapping, Sequence

from erse_engine.errors import SettingsError, unknown_name
from erse_engine.roster import Roster

Bounds = Mapping[str, tuple[float, float]]


def assets_meant(
    bounds: Bounds, earlier: Bounds, meant_earlier: Mapping[str, int], rosters: Sequence[Roster]
) -> dict[str, int]:
    """A new name means the asset that has it in the last of the `rosters`, or else the last that had it.

    One that the `earlier` bounds had keeps its asset, unless a new name now claims that.
    """
    today = rosters[-1]
    meant = {name: _holder(name, rosters) for name in bounds if name not in earlier}
    claimed = set(meant.values())
    for name in (name for name in bounds if name in earlier):
        asset = meant[name] = (
            _holder(name, rosters) if meant_earlier[name] in claimed else meant_earlier[name]
        )
        if bounds[name] != earlier[name] and today.ids.get(name, asset) != asset:
            raise SettingsError(
                f"bounds: {name} was written for the asset that is now {today.names[asset]}, so it is unclear which "
                "the changed entry means. Restate once without it, then add it under today's name."
            )
    first_name: dict[int, str] = {}
    for name in bounds:
        if (other := first_name.setdefault(meant[name], name)) != name:
            raise SettingsError(
                f"bounds: {other} and {name} are the same asset, now named {today.names[meant[name]]}. Keep one."
            )
    return meant


def doubts(bounds: Bounds, meant: Mapping[str, int], rosters: Sequence[Roster]) -> list[str]:
    """Where a bound may not apply to the asset that a reader of the settings expects."""
    today, found = rosters[-1], []
    in_force = {asset: bounds[name] for name, asset in meant.items()}
    for name, asset in meant.items():
        if name in today.ids and in_force.get(today.ids[name]) != bounds[name]:
            found.append(
                f"The bound on {name} was written for the asset that is now {today.names[asset]}, and stays with it. "
                f"Today's {name} is another asset."
            )
        elif asset not in today.in_files and (newer := _listed_since(asset, rosters)):
            found.append(
                f"The bound on {name} is for an asset that the files no longer have. If it is one of the newer "
                f"columns ({', '.join(newer[:5])}{', …' if newer[5:] else ''}), it is not bound."
            )
    return found


def _listed_since(asset: int, rosters: Sequence[Roster]) -> list[str]:
    n_known_then = next(len(roster.names) for roster in reversed(rosters) if asset in roster.in_files)
    return [rosters[-1].names[other] for other in rosters[-1].in_files if other >= n_known_then]


def _holder(name: str, rosters: Sequence[Roster]) -> int:
    for roster in reversed(rosters):
        if name in roster.ids:
            return roster.ids[name]
    raise SettingsError(f"bounds: {unknown_name('asset', name, rosters[-1].names)}")
