"""Whether the names in a stored mandate still mean what a reader of the settings expects."""

from erse_engine.monitoring import series
from erse_engine.portfolio import bounds
from erse_engine.store import editions, returns, vintages
from erse_engine.store.mandates import MandateEdition
from erse_engine.store.session import Session


def doubts_about_bounds(session: Session, mandate: MandateEdition) -> list[str]:
    rosters = list(vintages.rosters(session, mandate.settings.universe).values())
    heirs = {}
    if mandate.assets:
        timeline = vintages.Timeline(session, editions.named(session, mandate.settings.universe))
        known = returns.last_known(session, timeline).between(None, timeline.latest.through)
        heirs = series.heirs(known.returns, mandate.assets.values())
    return bounds.doubts(mandate.settings.said_of_assets(), mandate.assets, rosters, heirs)
