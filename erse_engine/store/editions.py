"""Editions of universes: the definition that each name is bound to."""

from dataclasses import dataclass
from datetime import date

from erse_engine.config.parameters import Definition
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.months import add_months
from erse_engine.store.session import Session


@dataclass(frozen=True)
class Edition:
    universe: str
    number: int
    definition: Definition
    first_month: date
    newest: date | None = None

    @property
    def key(self) -> dict[str, object]:
        return {"universe": self.universe, "edition": self.number}

    def stored_month(self, month: date | None) -> date:
        """`month` if it is stored, or by default the newest."""
        first, newest = add_months(self.first_month, self.definition.n_months - 1), self.newest or date.min
        if month and not first <= month <= newest:
            raise SettingsError(
                f"{self.universe} has estimates from {first:%Y-%m} to {newest:%Y-%m}, not for {month:%Y-%m}."
            )
        return month or newest

    def stored_estimator(self, name: str | None) -> str:
        """`name` if it is stored, or by default the lead estimator."""
        if name and name not in self.definition.estimators:
            raise unknown_name("stored estimator", name, self.definition.estimators)
        return name or self.definition.lead


def current(session: Session) -> dict[str, Edition]:
    rows = session.rows(
        """SELECT universe, edition, definition, first_month, max(as_of) AS newest
           FROM internal.editions JOIN internal.diagnostics USING (universe, edition)
           WHERE superseded_run_id IS NULL GROUP BY ALL ORDER BY max(n_assets), universe"""
    )
    return {
        row.universe: Edition(
            row.universe,
            row.edition,
            Definition.model_validate_json(row.definition),
            row.first_month,
            row.newest,
        )
        for row in rows
    }


def named(session: Session, universe: str | None) -> Edition:
    """Without a name, the only one that is stored."""
    editions = current(session)
    if universe is None:
        if len(editions) != 1:
            raise SettingsError(
                f"Choose a universe with --universe. Stored: {', '.join(editions) or 'none yet'}."
            )
        (universe,) = editions
    if universe not in editions:
        raise unknown_name("stored universe", universe, editions)
    return editions[universe]


def begin(session: Session, universe: str, definition: Definition, first_month: date, run_id: int) -> Edition:
    """Start a universe's first edition, or one that supersedes the current and all that rests on it."""
    for table in ("editions", "mandates"):
        session.execute(
            f"""UPDATE internal.{table} SET superseded_run_id = :run_id
                WHERE universe = :universe AND superseded_run_id IS NULL""",
            run_id=run_id,
            universe=universe,
        )
    number = session.value("SELECT count(*) + 1 FROM internal.editions WHERE universe = :u", u=universe)
    edition = Edition(universe, number, definition, first_month)
    row = {"definition": definition.model_dump_json(), "first_month": first_month, "run_id": run_id}
    session.insert("editions", [row], **edition.key)
    return edition
