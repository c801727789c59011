"""A study, as a Prefect flow."""

import logging
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.states import Failed

from erse_engine.analysis.study_setup import StudyRequest, set_up
from erse_engine.config.loading import load_settings
from erse_engine.errors import ErseError, describe
from erse_engine.parallel import on_processes
from erse_engine.studies import results
from erse_engine.studies.study_list import STUDIES

from . import announce, terminal
from .cluster import on_dask
from .monthly import fetch


@flow(name="erse-study", persist_result=False)
def run_study(request: StudyRequest, settings: dict[str, Any], out: Path) -> Any:
    """Write the study's files to `out`, and give the text that sums it up."""
    announce.log_to_prefect()
    try:
        loaded = load_settings(settings)
        workers = on_dask(loaded.dask_address) if loaded.dask_address else on_processes()
        with workers as parallel_map, terminal.progress_bar() as progress:
            lab = set_up(loaded, request, fetch, parallel_map, progress)
            found = STUDIES[request.name](lab)
        spans = (f"{name} {p.first_month:%Y-%m} to {p.last_month:%Y-%m}" for name, p in lab.panels.items())
        page = results.write(
            request.name,
            found,
            f"{', '.join(spans)}. δ = {lab.delta:g}, lag {lab.lag}, seed {lab.seed}.",
            out,
        )
    except (ErseError, OSError) as error:
        logging.getLogger("erse_engine").error("%s", describe(error))
        return Failed(message=describe(error))
    # Of `paper`, the comparison alone: the other studies' tables are on its page.
    tables = [f"{table.title}\n\n{terminal.table(table.columns, table.rows)}" for table in found[0].tables]
    return "\n\n".join([*tables, found[0].note, f"Page: {page}"])
