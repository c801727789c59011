"""Which assets the names in a mandate's bounds stand for."""

from collections.abc import Mapping, Sequence

from erse_engine.errors import SettingsError, unknown_name
from erse_engine.roster import Roster


def assets_meant(
    names: Sequence[str], settled: Mapping[str, int], rosters: Sequence[Roster]
) -> dict[str, int]:
    """A name means the asset that has it in the last of the `rosters`, or else the last that had it.

    One that is `settled` from before keeps its asset, unless another of the names now claims that.
    """
    meant = {name: _holder(name, rosters) for name in names if name not in settled}
    claimed = set(meant.values())
    for name in names:
        if name in settled:
            meant[name] = _holder(name, rosters) if settled[name] in claimed else settled[name]
    first_name: dict[int, str] = {}
    for name in names:
        if (other := first_name.setdefault(meant[name], name)) != name:
            today = rosters[-1].names[meant[name]]
            raise SettingsError(
                f"bounds: {other} and {name} are the same asset, now named {today}. Keep one."
            )
    return meant


def surprises(meant: Mapping[str, int], roster: Roster) -> list[str]:
    """Where a reader of the settings would take a bound to apply to another asset than it does."""
    found = []
    for name, asset in meant.items():
        today = roster.names[asset]
        if roster.ids.get(name, asset) != asset:
            found.append(
                f"The bound on {name} was written for the asset that is now {today}, and stays with it. "
                f"To bound today's {name}, list both names."
            )
        elif asset not in roster.in_files:
            found.append(f"The bound on {name} is for an asset that the files no longer have.")
    return found


def _holder(name: str, rosters: Sequence[Roster]) -> int:
    for roster in reversed(rosters):
        if name in roster.ids:
            return roster.ids[name]
    raise SettingsError(f"bounds: {unknown_name('asset', name, rosters[-1].names)}")
