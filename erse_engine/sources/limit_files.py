"""Reading the files of a mandate's groups and benchmark, which turns its rules into its terms."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import cache
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from erse_engine.config.limits import Group, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import DataError, SettingsError
from erse_engine.months import add_months
from erse_engine.optimizer.terms import GroupTerms, Terms, WrittenTerms, newest_by
from erse_engine.sources.reader.advice import is_warning, log_notes
from erse_engine.sources.reader.holdings.benchmark_reader import read_benchmark
from erse_engine.sources.reader.holdings.group_rows import Members
from erse_engine.sources.reader.holdings.groups_reader import read_dated_groups
from erse_engine.sources.reader.holdings.holdings_reader import is_called_cash

T = TypeVar("T")
# From an asset's name to its number.
Number = Callable[[str], int]
# By the day or month from which each value holds, oldest first. What is undated holds from `date.min`.
Dated = Mapping[date, T]


def may_be_outside(rules: MandateRules, benchmarks: Dated[Mapping[str, float]] | None = None) -> list[str]:
    """The names that the universe need not have: the benchmark's members, and those of `no_trade`.

    Cash is no typical asset, so a member that is called so must be in the universe.
    """
    if isinstance(rules.benchmark, Path):
        benchmarks = read_benchmark(rules.benchmark).by_date
    elif benchmarks is None:
        benchmarks = {date.min: rules.benchmark if isinstance(rules.benchmark, dict) else {}}
    members = dict.fromkeys(name for weights in benchmarks.values() for name in weights)
    return [*(name for name in members if not is_called_cash(name)), *rules.no_trade]


def read_terms(
    rules: MandateRules,
    number: Number,
    number_in_file: Number,
    benchmarks: Dated[Mapping[str, float]] | None = None,
) -> WrittenTerms:
    """Dated `benchmarks` take the place of the rules' own. The names of `no_trade` count as those in files do."""
    number_in_file = cache(number_in_file)
    undated = Terms(
        limits=rules,
        bounds={number(name): pair for name, pair in rules.bounds.items()},
        groups={},
        benchmark=None,
        no_trade=tuple(sorted(set(map(number_in_file, rules.no_trade)))),
    )
    benchmark = _by_month(_benchmarks(rules, number, number_in_file, benchmarks))
    groups = [(path, _by_month(dated)) for path, dated in _groups(rules, number, number_in_file)]
    sources: list[tuple[object, Dated[object]]] = [*groups, (rules.benchmark, benchmark)]
    needed = sources if rules.needs_benchmark else sources[:-1]

    def as_of(month: date) -> Terms:
        return undated.with_parts(
            benchmark=newest_by(benchmark, month),
            groups={
                name: group for _, dated in groups for name, group in (newest_by(dated, month) or {}).items()
            },
            too_early=next(
                (_too_early(source, dated) for source, dated in needed if month < min(dated)), None
            ),
        )

    parts: dict[str, list[Dated[object]]] = {
        "benchmark": [benchmark],
        "groups": [dated for _, dated in groups],
    }
    return WrittenTerms(
        by_month={
            month: as_of(month) for month in sorted({date.min}.union(*(dated for _, dated in sources)))
        },
        dated_parts=tuple(part for part, own in parts.items() if any(date.min not in dated for dated in own)),
        undated_files=tuple({s: None for s, dated in sources if isinstance(s, Path) and date.min in dated}),
    )


def _by_month(dated: Dated[T]) -> dict[date, T]:
    """Of several days in one month, the last counts."""
    return {day if day == date.min else add_months(day, 0): dated[day] for day in sorted(dated)}


def _too_early(source: object, dated: Dated[object]) -> str:
    return f"{source.name if isinstance(source, Path) else 'the benchmark'} has no rows before {min(dated):%Y-%m}"


def _benchmarks(
    rules: MandateRules, number: Number, number_in_file: Number, given: Dated[Mapping[str, float]] | None
) -> Dated[object]:
    if isinstance(rules.benchmark, Path):
        read = read_benchmark(rules.benchmark)
        log_notes(rules.benchmark, filter(is_warning, read.notes))
        given, number = read.by_date, _naming(rules.benchmark, number_in_file)
    if given is not None:
        return {day: _shares(weights, number) for day, weights in given.items()}
    return {
        date.min: _shares(rules.benchmark, number) if isinstance(rules.benchmark, dict) else rules.benchmark
    }


def _shares(weights: Mapping[str, float], number: Number) -> dict[int, float]:
    total, found = sum(weights.values()), dict[int, float]()
    for name, weight in weights.items():
        found[number(name)] = found.get(number(name), 0.0) + weight / total
    return found


def _groups(
    rules: MandateRules, number: Number, number_in_file: Number
) -> Iterator[tuple[Path | None, Dated[dict[str, GroupTerms]]]]:
    """Some groups at a time, with the file that they come from."""
    if isinstance(rules.groups, Path):
        yield rules.groups, _groups_in(rules.groups, _naming(rules.groups, number_in_file))
        return
    for name, group in rules.groups.items():
        if isinstance(path := group.assets, Path):
            yield path, _group_in(path, name, group, _naming(path, number_in_file))
        else:
            yield None, {date.min: {name: _numbered(group, number)}}


def _groups_in(path: Path, number: Number) -> Dated[dict[str, GroupTerms]]:
    by_date = read_dated_groups(path)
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


def _group_in(path: Path, name: str, group: Group, number: Number) -> Dated[dict[str, GroupTerms]]:
    """On a date without rows for the group, it has no members."""
    by_date = read_dated_groups(path)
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


def _naming(path: Path, number: Number) -> Number:
    def numbered(name: str) -> int:
        try:
            return number(name)
        except SettingsError as error:
            raise DataError(f"{path}: {error}") from None

    return numbered
