"""From a mandate's terms as they are written now to the entries of its stored schedule."""

from collections.abc import Mapping, Sequence
from datetime import date

from erse_engine.months import add_months, months_between
from erse_engine.optimizer.terms import Terms, WrittenTerms
from erse_engine.store.tables.mandate_terms import DatedTerms


def from_month(
    written: WrittenTerms, untradable: Mapping[date, dict[int, str]], first: date, newest: date, run_id: int
) -> list[DatedTerms]:
    """For a history that is solved anew from `first`. Rows with later dates wait for their month.

    What was `untradable` in a past live month is a fact, so that month keeps its own `no_trade`.
    """
    found: list[DatedTerms] = []
    for month in (*_months_before(newest, first), max(first, newest)):
        terms = written.at(month)
        terms = terms.with_parts(no_trade=untradable.get(month, terms.no_trade))
        if not found or _changeable(terms) != _changeable(found[-1].terms):
            found.append(DatedTerms(month, terms, run_id))
    return found


def changes(
    written: WrittenTerms, stored: DatedTerms, first: date, newest: date, run_id: int
) -> list[DatedTerms]:
    """What follows the `stored` entry, for the months from `first` to the `newest`, or for that one at least.

    Dated rows hold from their own month. The rest was not known in months that a run has missed, so it holds from
    the newest.
    """
    newest = max(newest, stored.since)
    found = [stored]
    for month in (*_months_before(newest, max(first, stored.since)), newest):
        last = found[-1].terms
        terms = written.at(month) if month == newest else written.dated_onto(last, month)
        if _changeable(terms) != _changeable(last):
            found.append(DatedTerms(month, terms, run_id))
    return found[1:]


def reaching_back(
    written: WrittenTerms, schedule: Sequence[DatedTerms], oldest: date, run_id: int
) -> list[DatedTerms]:
    """The `schedule` for a restated universe, whose `oldest` month may be earlier than its first entry."""
    earlier = _months_before(schedule[0].since, oldest) if written.dated_parts else []
    months = [month for month in earlier if month == oldest or month in written.by_month]
    return [*(DatedTerms(m, written.dated_onto(schedule[0].terms, m), run_id) for m in months), *schedule]


def _months_before(stop: date, first: date) -> list[date]:
    return [add_months(first, count) for count in range(months_between(first, stop))]


def _changeable(terms: Terms) -> tuple[object, ...]:
    """The parts that may change without a restatement."""
    return terms.groups, terms.benchmark, terms.no_trade, terms.too_early
