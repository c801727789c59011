"""Editions of mandates, and their targets and performance."""

from dataclasses import dataclass
from datetime import date

from erse_engine.config.settings import MandateSettings
from erse_engine.store.editions import Edition
from erse_engine.store.session import Row, Session

_EDITION = "mandate = :mandate AND edition = :edition"


@dataclass(frozen=True)
class MandateEdition:
    mandate: str
    number: int
    settings: MandateSettings

    @property
    def key(self) -> dict[str, object]:
        return {"mandate": self.mandate, "edition": self.number}


def current(session: Session) -> dict[str, MandateEdition]:
    rows = session.rows("SELECT * FROM internal.mandates WHERE superseded_run_id IS NULL ORDER BY mandate")
    return {
        row.mandate: MandateEdition(
            row.mandate,
            row.edition,
            MandateSettings.model_validate_json(row.definition),
        )
        for row in rows
    }


def names_ever(session: Session, universe: str) -> list[str]:
    rows = session.rows(
        "SELECT DISTINCT mandate FROM internal.mandates WHERE universe = :u ORDER BY 1", u=universe
    )
    return [row.mandate for row in rows]


def begin(
    session: Session, name: str, settings: MandateSettings, universe: Edition, run_id: int
) -> MandateEdition:
    session.execute(
        """UPDATE internal.mandates SET superseded_run_id = :run_id
           WHERE mandate = :name AND superseded_run_id IS NULL""",
        run_id=run_id,
        name=name,
    )
    number = session.value("SELECT count(*) + 1 FROM internal.mandates WHERE mandate = :name", name=name)
    mandate = MandateEdition(name, number, settings)
    row = {
        "universe": universe.universe,
        "universe_edition": universe.number,
        "definition": settings.model_dump_json(),
        "run_id": run_id,
    }
    session.insert("mandates", [row], **mandate.key)
    return mandate


def months(session: Session, mandate: MandateEdition, through: date = date.max) -> list[Row]:
    return session.rows(
        f"SELECT * FROM internal.mandate_months WHERE {_EDITION} AND as_of <= :through ORDER BY as_of",
        through=through,
        **mandate.key,
    )


def weights(session: Session, mandate: MandateEdition, as_of: date) -> list[Row]:
    return session.rows(
        f"""SELECT asset, weight, trade, risk_contribution FROM internal.mandate_weights
            WHERE {_EDITION} AND as_of = :as_of ORDER BY position""",
        as_of=as_of,
        **mandate.key,
    )


def performance(session: Session, mandate: MandateEdition, through: date = date.max) -> list[Row]:
    return session.rows(
        f"SELECT * FROM internal.mandate_performance WHERE {_EDITION} AND held_month <= :through ORDER BY as_of",
        through=through,
        **mandate.key,
    )
