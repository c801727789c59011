"""Which assets of a stored universe have so many gaps counted as 0 that they look too safe."""

from datetime import date

from erse_engine.evaluation.asset_selection import harmless_gaps, zeros_while_ripening
from erse_engine.store.session import Session
from erse_engine.store.tables import history
from erse_engine.store.tables.editions import Edition


def too_many_zeros(session: Session, edition: Edition, first: date, last: date) -> dict[date, dict[str, int]]:
    """By month, each such asset with the number of its gaps that count as 0."""
    definition, found = edition.definition, dict[date, dict[str, int]]()

    def n_months(as_of: date) -> int:
        return edition.row(as_of) + 1 if definition.window == "expanding" else definition.window

    counts = history.gap_counts(session, edition, first, last)
    if definition.max_gaps > harmless_gaps(definition.n_months, definition.min_history):
        counts += [
            (
                young.as_of,
                young.asset,
                zeros_while_ripening(young.months, n_months(young.as_of), definition.max_gaps),
            )
            for young in history.young_assets(session, edition, first, last)
        ]
    for as_of, asset, count in counts:
        if count > harmless_gaps(n_months(as_of), definition.min_history):
            found.setdefault(as_of, {})[asset] = count
    return found
