"""`erse serve`: the monthly run on a schedule."""

from typing import Annotated

import typer

from .. import flags
from .flow_start import reporting_unless_seen


def serve(
    universes: flags.UniversesFlag = None,
    cron: Annotated[
        str | None, flags.option("--cron", text="When to look for new data ('0 6 * * *').")
    ] = None,
    timezone: Annotated[
        str | None, flags.option("--timezone", text="Time zone of the schedule (UTC).")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For its own Prefect server; 0 picks one.")
    ] = 4200,
    source: flags.SourceFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Run now and then on a schedule, until stopped.

    It uses the Prefect server that you have configured, or starts one on loopback.
    """
    from erse_engine.pipeline.preflight import check_run

    from ...schedule import serve as serve_flow

    with reporting_unless_seen(home):
        settings = flags.settings_for(home, source, cron=cron, timezone=timezone)
        check_run(settings, universes or [], typed=False)
        serve_flow(settings, universes or [], port)
