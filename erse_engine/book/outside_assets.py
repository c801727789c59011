"""Numbering the assets that a mandate names and its universe lacks, so that they count like any other."""

from collections.abc import Iterable
from contextlib import suppress

from erse_engine.config.limits import MandateRules
from erse_engine.errors import ErseError
from erse_engine.roster import unknown_names
from erse_engine.sources.limit_files import may_be_outside
from erse_engine.store.session import Session
from erse_engine.store.tables import vintages
from erse_engine.store.tables.vintages import Timeline


def with_outside_assets(
    session: Session, timeline: Timeline, mandates: Iterable[MandateRules], run_id: int
) -> Timeline:
    """Stores the new numbers, and gives the timeline that has them."""
    names = []
    for rules in mandates:
        # A file that cannot be read fails its own mandate when that is solved, and no other.
        with suppress(ErseError, OSError):
            names += may_be_outside(rules)
    if not (new := unknown_names(names, timeline.rosters)):
        return timeline
    vintages.add_roster(session, timeline.edition.universe, run_id, timeline.latest.roster.with_outside(new))
    return Timeline(session, timeline.edition)
