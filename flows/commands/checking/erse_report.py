"""`erse report`: rebuilding the HTML pages."""

from pathlib import Path
from typing import Annotated

from erse_engine.config.home import Home

from ... import terminal
from .. import flags
from .erse_status import without_all


def report(
    universes: flags.UniversesFlag = None,
    month: flags.MonthFlag = None,
    number: flags.EditionFlag = None,
    out: Annotated[
        Path | None, flags.option("--out", text="Folder to write to (default: reports/).", metavar="DIR")
    ] = None,
    home: flags.HomeFlag = None,
) -> None:
    """Rebuild the HTML reports, for the newest month or as they would have been in an earlier one.

    With --edition: that edition of the universe, and each mandate's targets as they were first published on it.
    """
    from erse_engine.reports import pages
    from erse_engine.store.tables import editions
    from erse_engine.store.tables.vintages import load_timeline

    settings, as_of = flags.settings_for(home), flags.month_or_none(month)
    folder = out or Home(settings.home).reports
    with flags.database(settings) as session:
        chosen = [
            load_timeline(session, name, number)
            for name in without_all(universes) or editions.current(session)
        ]
        for timeline in chosen:
            timeline.edition.stored_month(as_of)
        for timeline in chosen:
            write = pages.write_page if number is None else pages.write_first_page
            terminal.say(str(write(session, timeline, as_of, settings.alerts, folder)))
        if as_of is None and number is None:
            terminal.say(str(pages.write_index(session, folder)))
