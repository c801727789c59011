"""`erse export`: one month's covariance matrix as CSV or Parquet."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from erse_engine.errors import ErseError, SettingsError

from ... import terminal
from .. import flags


def export(
    out: Annotated[
        Path | None,
        flags.option(
            "--out", text="A .csv or .parquet file (default: CSV on standard output).", metavar="FILE"
        ),
    ] = None,
    universe: flags.UniverseFlag = None,
    estimator: flags.EstimatorFlag = None,
    month: flags.MonthFlag = None,
    number: flags.EditionFlag = None,
    correlation: Annotated[
        bool, typer.Option("--correlation", help="Correlations, not covariances.")
    ] = False,
    home: flags.HomeFlag = None,
) -> None:
    """Write one month's covariance matrix (monthly, of decimal returns)."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet

    from erse_engine.atomic_files import replacing, write_atomically
    from erse_engine.reports import restatements
    from erse_engine.reports.tabular import csv_bytes
    from erse_engine.store.tables import covariances, editions

    if out and out.suffix.lower() not in (".csv", ".parquet"):
        raise SettingsError(f"--out must end in .csv or .parquet, and {out.name} does not.")
    with flags.database(flags.settings_for(home)) as session:
        edition = editions.named(session, universe, number)
        as_of, name = edition.stored_month(flags.month_or_none(month)), edition.stored_estimator(estimator)
        stored = covariances.load(session, edition, name, as_of, as_of)[as_of]
        if remark := restatements.of_universe(session, edition, as_of):
            logging.getLogger("erse_engine").info("%s", remark)
    if stored.covariance is None:
        reason = stored.reason or "it is a portfolio, not a covariance estimator"
        raise ErseError(f"{name} has no matrix for {edition.universe} in {as_of:%Y-%m}: {reason}.")
    matrix = stored.covariance.dense()
    if correlation:
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))

    columns = ["asset", *stored.assets]
    rows = ([asset, *row.tolist()] for asset, row in zip(stored.assets, matrix, strict=True))
    if out is None:
        terminal.show(columns, rows, "csv")
        return
    if out.suffix.lower() == ".csv":
        write_atomically(out, csv_bytes(columns, rows))
    else:
        with replacing(out) as scratch:
            pyarrow.parquet.write_table(pa.table([stored.assets, *matrix], names=columns), scratch)
    terminal.say(f"{out}: {name} for {edition.universe} as of {as_of:%Y-%m}, {len(matrix)} × {len(matrix)}.")
