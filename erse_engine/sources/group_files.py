"""A mandate's groups with their assets as numbers, whether they are written out or come from files."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from pathlib import Path

from pydantic import ValidationError

from erse_engine.config.limits import Group, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import DataError, SettingsError
from erse_engine.optimizer.terms import GroupTerms
from erse_engine.sources.reader.holdings.group_rows import Members
from erse_engine.sources.reader.holdings.groups_reader import read_dated_groups

# From an asset's name to its number.
Number = Callable[[str], int]
# By the day from which they hold, which for undated ones is `date.min`, and by name.
DatedGroups = dict[date, dict[str, GroupTerms]]
_Read = Mapping[date, Mapping[str, Members]]


def members_of_dated_groups(rules: MandateRules) -> Iterator[str]:
    """A dated file also lists assets that are long gone or yet to come, so the universe need not have them."""
    sources = (
        [rules.groups]
        if isinstance(rules.groups, Path)
        else [group.assets for group in rules.groups.values()]
    )
    for path in dict.fromkeys(source for source in sources if isinstance(source, Path)):
        for day, groups in read_dated_groups(path).items():
            if day != date.min:
                yield from (asset for members in groups.values() for asset in members.assets)


def group_sources(
    rules: MandateRules, written: Number, in_undated_file: Number, in_dated_file: Number
) -> Iterator[tuple[Path | None, DatedGroups]]:
    """Some groups at a time, with the file that they come from. Each place of a name has its own way to number it."""

    def read(path: Path) -> tuple[_Read, Number]:
        by_date = read_dated_groups(path)
        return by_date, naming(path, in_undated_file if date.min in by_date else in_dated_file)

    if isinstance(rules.groups, Path):
        yield rules.groups, _all_groups(rules.groups, *read(rules.groups))
        return
    for name, group in rules.groups.items():
        if isinstance(path := group.assets, Path):
            yield path, _one_group(path, name, group, *read(path))
        else:
            yield None, {date.min: {name: _numbered(group, written)}}


def _all_groups(path: Path, by_date: _Read, number: Number) -> DatedGroups:
    if any("" in groups for groups in by_date.values()):
        raise DataError(f"{path}: it lists assets, but no groups. It needs the headings asset and group.")
    if not any(members.limits for groups in by_date.values() for members in groups.values()):
        raise DataError(
            f"{path}: no group has a min or a max, so nothing would be limited. Add such a column."
        )
    return {
        day: {name: _numbered(_checked(path, name, members), number) for name, members in groups.items()}
        for day, groups in by_date.items()
    }


def _one_group(path: Path, name: str, group: Group, by_date: _Read, number: Number) -> DatedGroups:
    """On a date without rows for the group, it has no members."""
    found = {day: groups.get("") or groups.get(name) for day, groups in by_date.items()}
    if not any(found.values()):
        raise DataError(f"{path}: it has no group {name!r}, only {', '.join(by_date[max(by_date)])}.")
    own = group.model_dump(include={"min", "max"}, exclude_none=True)

    def terms(members: Members | None) -> GroupTerms:
        if members is None:
            return GroupTerms(assets=(), min=None, max=None)
        return _numbered(_checked(path, name, Members(members.assets, members.limits | own)), number)

    return {day: {name: terms(members)} for day, members in found.items()}


def _checked(path: Path, name: str, members: Members) -> Group:
    if not members.assets:
        raise DataError(f"{path}: group {name!r} has no asset.")
    try:
        return Group(assets=members.assets, **members.limits)
    except ValidationError as error:
        raise DataError(f"{path}: group {name!r}: {first_fault(error).cause}.") from None


def _numbered(group: Group, number: Number) -> GroupTerms:
    assert isinstance(group.assets, tuple)
    return GroupTerms(assets=tuple(sorted(set(map(number, group.assets)))), min=group.min, max=group.max)


def naming(path: Path, number: Number) -> Number:
    """An unknown name is then an error of that file."""

    def numbered(name: str) -> int:
        try:
            return number(name)
        except SettingsError as error:
            raise DataError(f"{path}: {error}") from None

    return numbered
