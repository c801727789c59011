"""A stored month, computed again from the vintage that it used."""

from collections.abc import Sequence
from datetime import date

from erse_engine.evaluation.walk_forward import Month, recipe_for, walk_forward
from erse_engine.panel import Panel
from erse_engine.store import history, vintages
from erse_engine.store.editions import Edition
from erse_engine.store.session import Session


def replay(session: Session, edition: Edition, as_of: date, estimators: Sequence[str]) -> tuple[Panel, Month]:
    vintage = next(iter(history.estimates_of_month(session, edition, as_of).values())).vintage
    panel = vintages.load_panel(session, edition.universe, vintage)
    row = panel.row(as_of)
    (month,) = walk_forward(panel.returns, recipe_for(edition.definition, estimators), range(row, row + 1))
    return panel, month
