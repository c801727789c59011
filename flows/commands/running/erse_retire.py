"""`erse retire`: ending a universe's updates and alerts."""

from typing import Annotated

import typer

from erse_engine.wording import how_to_resume

from ... import terminal
from .. import flags


def retire(
    universe: Annotated[str, typer.Argument(help="The universe's name.")], home: flags.HomeFlag = None
) -> None:
    """End a universe's updates and alerts. Its rows stay, and a run that names it takes it up again."""
    from erse_engine.between_runs.retire import retire as retire_universe

    before = retire_universe(flags.settings_for(home), universe)
    closed = f" Alerts closed: {len(before.open_alerts)}." if before.open_alerts else ""
    state = "was already retired" if before.retired else "is retired"
    terminal.say(f"{universe} {state}.{closed} {how_to_resume(universe)}")
