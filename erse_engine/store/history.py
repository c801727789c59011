"""Reading back an edition's estimates and what became of them."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from erse_engine.store.editions import Edition
from erse_engine.store.session import Row, Session

_EDITION = "universe = :universe AND edition = :edition"


def estimates(session: Session, edition: Edition, through: date = date.max) -> list[Row]:
    return session.rows(
        f"""SELECT * EXCLUDE (universe, edition, basis, factors, spike_weight) FROM internal.estimates
            WHERE {_EDITION} AND as_of <= :through ORDER BY as_of, estimator""",
        through=through,
        **edition.key,
    )


def estimates_of_month(session: Session, edition: Edition, as_of: date) -> dict[str, Row]:
    rows = session.rows(
        f"SELECT * EXCLUDE (factors) FROM internal.estimates WHERE {_EDITION} AND as_of = :as_of",
        as_of=as_of,
        **edition.key,
    )
    return {row.estimator: row for row in rows}


def performance(session: Session, edition: Edition, through: date = date.max) -> list[Row]:
    return session.rows(
        f"""SELECT * EXCLUDE (universe, edition) FROM internal.performance
            WHERE {_EDITION} AND held_month <= :through ORDER BY as_of, estimator""",
        through=through,
        **edition.key,
    )


def diagnostics(
    session: Session, edition: Edition, first: date = date.min, last: date = date.max
) -> list[Row]:
    return session.rows(
        f"SELECT * FROM internal.diagnostics WHERE {_EDITION} AND as_of BETWEEN :first AND :last ORDER BY as_of",
        first=first,
        last=last,
        **edition.key,
    )


def weights(
    session: Session, edition: Edition, first: date, last: date
) -> dict[tuple[str, date], dict[str, float]]:
    """Weights by estimator and month, with the assets in the order of the files."""
    rows = session.rows(
        f"""SELECT estimator, as_of, asset, weight FROM internal.weights
            WHERE {_EDITION} AND as_of BETWEEN :first AND :last ORDER BY as_of, estimator, position""",
        first=first,
        last=last,
        **edition.key,
    )
    found: dict[tuple[str, date], dict[str, float]] = {}
    for estimator, as_of, asset, weight in rows:
        found.setdefault((estimator, as_of), {})[asset] = weight
    return found


def exclusions(session: Session, edition: Edition, as_of: date) -> dict[str, str]:
    rows = session.rows(
        f"SELECT asset, reason FROM internal.exclusions WHERE {_EDITION} AND as_of = :as_of ORDER BY asset",
        as_of=as_of,
        **edition.key,
    )
    return {row.asset: row.reason for row in rows}


def departures(session: Session, edition: Edition) -> list[Row]:
    """Each exclusion of an asset that was not excluded the month before."""
    return session.rows(
        f"""SELECT as_of, asset, reason FROM internal.exclusions WHERE {_EDITION}
            QUALIFY last_day(as_of - INTERVAL 1 MONTH)
                IS DISTINCT FROM lag(as_of) OVER (PARTITION BY asset ORDER BY as_of)
            ORDER BY as_of, asset""",
        **edition.key,
    )


def count_fills(session: Session, edition: Edition, as_of: date) -> int:
    sql = f"SELECT count(*) FROM internal.fills WHERE {_EDITION} AND as_of = :as_of AND stage = 'window'"
    return int(session.value(sql, as_of=as_of, **edition.key))


def by_estimator(rows: Iterable[Row]) -> defaultdict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.estimator].append(row)
    return groups
