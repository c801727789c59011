"""The assets of a universe. An asset keeps one number for life, while its name may change."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from erse_engine.errors import SettingsError, unknown_name


@dataclass(frozen=True)
class Roster:
    """Every asset that a universe has had so far. `names` are distinct, and indexed by the asset's number.

    `columns` has the number of each column of the returns. The first `n_in_files` are in the files, and
    the rest are kept from earlier ones.

    The assets that are `outside` have never had a column. They have a number because a mandate names them, as
    in its benchmark, and keep it if the files gain them.
    """

    names: tuple[str, ...] = ()
    columns: tuple[int, ...] = ()
    n_in_files: int = 0
    outside: frozenset[int] = field(default=frozenset(), compare=False)

    @cached_property
    def ids(self) -> dict[str, int]:
        return {name: asset for asset, name in enumerate(self.names)}

    @cached_property
    def in_files(self) -> dict[int, int]:
        """The column of each asset that the files have."""
        return {asset: column for column, asset in enumerate(self.columns[: self.n_in_files])}

    @cached_property
    def departed(self) -> frozenset[int]:
        """The assets that had a column once, and have none now."""
        return frozenset(range(len(self.names))) - self.outside - set(self.columns)

    def followed_by(self, headings: Sequence[str], known: Mapping[int, int]) -> "Roster":
        """The roster of new files. `known` gives the asset of each column that is no newcomer."""
        names, columns = list(self.names), []
        for column, heading in enumerate(headings):
            if column in known:
                columns.append(known[column])
                names[known[column]] = heading
            else:
                columns.append(len(names))
                names.append(heading)
        taken, reused = set(names), set(headings)
        for asset in sorted(set(range(len(names))) - set(columns)):
            if names[asset] in reused:
                names[asset] = _distinct(names[asset], "former", taken)
                taken.add(names[asset])
        return Roster(tuple(names), tuple(columns), len(columns))

    def keeping(self, assets: Sequence[int]) -> "Roster":
        """With a column for each of `assets` that the files lack."""
        kept = tuple(asset for asset in assets if asset not in self.in_files)
        return Roster(self.names, self.columns + kept, self.n_in_files)

    def with_outside(self, names: Sequence[str]) -> "Roster":
        """With numbers for these new `names`."""
        numbers = range(len(self.names), len(self.names) + len(names))
        return replace(self, names=(*self.names, *names), outside=self.outside.union(numbers))

    def names_beside(self, later: "Roster") -> list[str]:
        """These names, and distinct ones for the assets that only a `later` roster has."""
        names, taken = list(self.names), set(self.names)
        for name in later.names[len(names) :]:
            names.append(_distinct(name, "later", taken))
            taken.add(names[-1])
        return names


def find_asset(name: str, rosters: Sequence[Roster]) -> int | None:
    """The asset that has the name today, or else the last that had it. The `rosters` are oldest first."""
    return next((roster.ids[name] for roster in reversed(rosters) if name in roster.ids), None)


def unknown_names(names: Iterable[str], rosters: Sequence[Roster]) -> list[str]:
    return [name for name in dict.fromkeys(names) if find_asset(name, rosters) is None]


def todays_name(name: str, rosters: Sequence[Roster]) -> str:
    """Of the asset that `find_asset` finds. A name that no asset has had stays as it is."""
    asset = find_asset(name, rosters)
    return name if asset is None else rosters[-1].names[asset]


def asset_named(name: str, rosters: Sequence[Roster]) -> int:
    """As `find_asset`, with an error for a name that no asset has had."""
    asset = find_asset(name, rosters)
    if asset is None:
        raise unknown_asset(name, rosters[-1])
    return asset


def unknown_asset(name: str, today: Roster) -> SettingsError:
    return unknown_name(
        "asset", name, [own for asset, own in enumerate(today.names) if asset not in today.outside]
    )


def _distinct(name: str, remark: str, taken: Container[str]) -> str:
    label, count = name, 0
    while label in taken:
        count += 1
        label = f"{name} ({remark})" if count == 1 else f"{name} ({remark} {count})"
    return label
