"""`erse sql`: a read-only query on the database."""

import logging
import sys
from itertools import islice
from typing import Annotated

import typer

from ... import terminal
from .. import flags

TABLE_ROWS = 2000


def sql(
    query: Annotated[str, typer.Argument(help="The query, or - to read it from standard input.")],
    form: flags.FormatFlag = "table",
    home: flags.HomeFlag = None,
) -> None:
    """Query the database. It is opened read-only; `erse sql "SHOW TABLES"` lists the views."""
    from erse_engine.store.user_sql import run_query

    with flags.database(flags.settings_for(home)) as session:
        columns, rows = run_query(session, sys.stdin.read() if query == "-" else query)
        terminal.show(columns, islice(rows, TABLE_ROWS) if form == "table" else rows, form)
        if next(rows, None) is not None:
            message = "Only the first %d rows are shown. --format csv and json give all."
            logging.getLogger("erse_engine").warning(message, TABLE_ROWS)
