"""`erse run`: the monthly run, started by hand or by cron."""

from typing import Any

from erse_engine.config.home import Home
from erse_engine.supervision.watchdog import at_terminal

from .. import flags
from ..setting_flags import PARAMETERS, READING, with_flags
from .flow_start import reporting_unless_seen, run_monthly, show_result, universes_and_settings


@with_flags(*PARAMETERS, *READING)
def run(
    given: dict[str, Any],
    universes: flags.UniversesFlag = None,
    returns: flags.ReturnsFlag = None,
    source: flags.SourceFlag = None,
    through: flags.ThroughFlag = None,
    home: flags.HomeFlag = None,
) -> None:
    """Fetch returns, estimate the new months, store them, alert and report.

    Without --universe: the universes that are stored or named in erse.toml.
    """
    with reporting_unless_seen(home):
        names, overrides = universes_and_settings(universes, returns, given)
        settings = flags.settings_for(home, source, **overrides)
        flags.month_or_none(through)
        # A scheduled run finds the same faults itself, and starts its server a second sooner without this.
        if overrides or at_terminal() or not Home(settings.home).published.exists():
            from erse_engine.pipeline.preflight import check_run

            check_run(settings, names, typed=bool(overrides))
    run_monthly(settings, names, through, overrides)
    show_result(settings, names)
