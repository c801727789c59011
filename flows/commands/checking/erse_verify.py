"""`erse verify`: computing a published month again, and comparing."""

from erse_engine.config.home import Home
from erse_engine.errors import ErseError

from ... import terminal
from .. import flags
from .erse_status import without_all


def verify(
    universes: flags.UniversesFlag = None, month: flags.MonthFlag = None, home: flags.HomeFlag = None
) -> None:
    """Recompute all that was published for a month from its stored inputs, and compare. Exit code 1 if they differ."""
    from erse_engine.analysis.verify import verify as verify_month
    from erse_engine.store.tables import editions
    from erse_engine.store.tables.vintages import load_timeline

    rows: list[tuple[str, ...]] = []
    all_agree = True
    settings = flags.settings_for(home)
    with flags.database(settings) as session:
        for name in without_all(universes) or editions.current(session):
            timeline = load_timeline(session, name)
            as_of = timeline.edition.stored_month(flags.month_or_none(month))
            for check in verify_month(session, timeline, as_of, Home(settings.home).targets):
                result = "same" if check.agrees else "DIFFERS"
                quantity = check.quantity if check.difference else ""
                rows.append(
                    (name, terminal.month(as_of), check.subject, result, f"{check.difference:.1e}", quantity)
                )
                all_agree &= check.agrees
    if not rows:
        raise ErseError("No universe is stored, so there is nothing to verify.")
    terminal.show(["universe", "month", "estimator", "result", "largest_difference", "in"], rows)
    if not all_agree:
        raise ErseError("The stored results differ from what their inputs give. Do not trade on them.")
