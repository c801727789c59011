"""Reading the files of a mandate's groups and benchmark, which turns its rules into its terms."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

from erse_engine.config.limits import MandateRules
from erse_engine.months import add_months
from erse_engine.optimizer.terms import Terms, WrittenTerms, newest_by
from erse_engine.roster import Roster, asset_named, unknown_asset
from erse_engine.sources.group_files import Number, group_sources, members_of_dated_groups, naming
from erse_engine.sources.reader.advice import is_warning, log_notes
from erse_engine.sources.reader.holdings.benchmark_reader import read_benchmark
from erse_engine.sources.reader.holdings.holdings_reader import is_called_cash

T = TypeVar("T")
# By the day or month from which each value holds, oldest first. What is undated holds from `date.min`.
Dated = Mapping[date, T]


def may_be_outside(rules: MandateRules, benchmarks: Dated[Mapping[str, float]] | None = None) -> list[str]:
    """The names that the universe need not have: those of the benchmark, of `no_trade`, and of dated groups.

    Cash is no typical asset, so a member that is called so must be in the universe.
    """
    if isinstance(rules.benchmark, Path):
        benchmarks = read_benchmark(rules.benchmark).by_date
    elif benchmarks is None:
        benchmarks = {date.min: rules.benchmark if isinstance(rules.benchmark, dict) else {}}
    members = [
        *(name for weights in benchmarks.values() for name in weights),
        *members_of_dated_groups(rules),
    ]
    return [*(name for name in dict.fromkeys(members) if not is_called_cash(name)), *rules.no_trade]


def kept_assets(names: Sequence[str], rosters: Sequence[Roster], before: Mapping[int, str]) -> dict[int, str]:
    """The assets of `no_trade`, each with its name there.

    A name that has passed to another asset keeps both that one and the one that it had `before`.
    """
    earlier = {asset: name for asset, name in before.items() if name in names}
    return earlier | {asset_named(name, rosters): name for name in names}


def read_terms(
    rules: MandateRules,
    rosters: Sequence[Roster],
    *,
    assets: Mapping[str, int] | None = None,
    stored: Terms | None = None,
    benchmarks: Dated[Mapping[str, float]] | None = None,
) -> WrittenTerms:
    """The `rosters` know all names that `may_be_outside`. Names in files mean today's assets.

    So do names in the rules, unless their `assets` are given. Dated `benchmarks` take the place of the rules' own.
    What the last `stored` terms made of a name still holds.
    """
    today = cache(partial(asset_named, rosters=rosters))
    written: Number = today if assets is None else assets.__getitem__
    no_trade = kept_assets(rules.no_trade, rosters, stored.no_trade if stored else {})
    benchmark = _by_month(_benchmarks(rules, written, today, benchmarks))
    vouched_for = set(no_trade).union(
        *(weights for weights in benchmark.values() if isinstance(weights, dict))
    )
    vouched_for |= stored.limited_assets if stored else set()
    bounded, in_file = (
        _refusing(rosters[-1].outside - vouched_for, rosters, number) for number in (written, today)
    )
    undated = Terms(
        limits=rules,
        bounds={bounded(name): pair for name, pair in rules.bounds.items()},
        groups={},
        benchmark=None,
        no_trade=no_trade,
    )
    groups = [(path, _by_month(dated)) for path, dated in group_sources(rules, bounded, in_file, today)]
    return _over_time(undated, benchmark, groups)


def _refusing(outside: frozenset[int], rosters: Sequence[Roster], number: Number) -> Number:
    """A misspelt name gets a number if any mandate's benchmark has it, but a limit on it would bind nothing."""

    def checked(name: str) -> int:
        if number(name) in outside:
            raise unknown_asset(name, rosters[-1])
        return number(name)

    return checked


def _over_time(
    undated: Terms,
    benchmark: Dated[object],
    groups: Sequence[tuple[Path | None, Dated[Mapping[str, object]]]],
) -> WrittenTerms:
    sources: list[tuple[object, Dated[object]]] = [*groups, (undated.limits.benchmark, benchmark)]
    needed = sources if undated.limits.needs_benchmark else groups

    def as_of(month: date) -> Terms:
        in_force = [newest_by(dated, month) or {} for _, dated in groups]
        lacking = [_too_early(source, dated) for source, dated in needed if month < min(dated)]
        return undated.with_parts(
            benchmark=newest_by(benchmark, month),
            groups={name: group for some in in_force for name, group in some.items()},
            too_early=lacking[0] if lacking else None,
        )

    months = sorted({date.min}.union(*(dated for _, dated in sources)))
    is_dated = {
        "benchmark": date.min not in benchmark,
        "groups": any(date.min not in own for _, own in groups),
    }
    undated_files = [source for source, dated in sources if isinstance(source, Path) and date.min in dated]
    return WrittenTerms(
        by_month={month: as_of(month) for month in months},
        dated_parts=tuple(part for part in is_dated if is_dated[part]),
        undated_files=tuple(dict.fromkeys(undated_files)),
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
        given, number = read.by_date, naming(rules.benchmark, number_in_file)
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
