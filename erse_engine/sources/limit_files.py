"""Reading the files of a mandate's groups and benchmark, which turns its rules into its terms."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from erse_engine.config.limits import ROUNDING, Group, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import DataError, SettingsError
from erse_engine.optimizer.terms import GroupTerms, Terms
from erse_engine.sources.reader.advice import NO_OPTIONS, is_warning, log_notes
from erse_engine.sources.reader.holdings.groups_reader import Members, read_groups
from erse_engine.sources.reader.holdings.holdings_reader import read_holdings

# From an asset's name to its number.
Number = Callable[[str], int]


def read_terms(rules: MandateRules, number: Number, number_in_file: Number) -> Terms:
    return Terms(
        limits=rules,
        bounds={number(name): pair for name, pair in rules.bounds.items()},
        groups=_groups_in(rules.groups, number_in_file)
        if isinstance(rules.groups, Path)
        else {name: _group(name, group, number, number_in_file) for name, group in rules.groups.items()},
        benchmark=_benchmark(rules, number, number_in_file),
    )


def _benchmark(
    rules: MandateRules, number: Number, number_in_file: Number
) -> Literal["equal"] | dict[int, float] | None:
    if isinstance(rules.benchmark, Path):
        return _benchmark_in(rules.benchmark, number_in_file)
    return _shares(rules.benchmark, number) if isinstance(rules.benchmark, dict) else rules.benchmark


def _shares(weights: Mapping[str, float], number: Number) -> dict[int, float]:
    total, found = sum(weights.values()), dict[int, float]()
    for name, weight in weights.items():
        found[number(name)] = found.get(number(name), 0.0) + weight / total
    return found


def _benchmark_in(path: Path, number: Number) -> dict[int, float]:
    read = read_holdings(path, offered=NO_OPTIONS)
    log_notes(path, filter(is_warning, read.notes))
    weights = {str(name): float(size) for name, size in read.positions.items() if size}
    total = sum(weights.values())
    if total <= 0 or (read.kind == "weights" and abs(total - 1) > ROUNDING):
        raise DataError(f"{path}: the benchmark's weights sum to {total:g}, not to 1.")
    return _shares(weights, _naming(path, number))


def _groups_in(path: Path, number: Number) -> dict[str, GroupTerms]:
    groups = read_groups(path)
    if "" in groups:
        raise DataError(f"{path}: it lists assets, but no groups. It needs the headings asset and group.")
    if not any(members.limits for members in groups.values()):
        raise DataError(
            f"{path}: no group has a min or a max, so nothing would be limited. Add such a column."
        )
    return {
        name: _numbered(_checked(path, name, members), _naming(path, number))
        for name, members in groups.items()
    }


def _group(name: str, group: Group, number: Number, number_in_file: Number) -> GroupTerms:
    if not isinstance(path := group.assets, Path):
        return _numbered(group, number)
    groups = read_groups(path)
    members = groups.get("") or groups.get(name)
    if members is None:
        raise DataError(f"{path}: it has no group {name!r}, only {', '.join(groups)}.")
    limits = members.limits | group.model_dump(include={"min", "max"}, exclude_none=True)
    return _numbered(_checked(path, name, Members(members.assets, limits)), _naming(path, number_in_file))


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


def _naming(path: Path, number: Number) -> Number:
    def numbered(name: str) -> int:
        try:
            return number(name)
        except SettingsError as error:
            raise DataError(f"{path}: {error}") from None

    return numbered
