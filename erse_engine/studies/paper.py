"""The study `paper`: all the others, and each figure that the paper prints beside ours."""

import logging
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import pandas as pd

from erse_engine.studies import description, performance, sensitivity
from erse_engine.studies.lab import Lab
from erse_engine.studies.results import Result, Table, figure

log = logging.getLogger(__name__)

_KEYS = ["universe", "window", "estimator"]


def paper(lab: Lab) -> list[Result]:
    studies = [
        description.data,
        performance.variance,
        performance.sharpe,
        performance.stability,
        performance.subperiods,
        sensitivity.delta,
    ]
    results = [study(lab) for study in studies]
    if all(len(panel.returns) >= sensitivity.LENGTHS[-1] + lab.lag + 2 for panel in lab.panels.values()):
        results.append(sensitivity.windows(lab))
    else:
        log.warning(
            "The study `windows` is left out: it needs more than %d months.",
            sensitivity.LENGTHS[-1] + lab.lag + 1,
        )
    largest = max(lab.panels, key=lambda name: len(lab.panels[name].assets))
    if len(lab.panels[largest].assets) > lab.subset_size:
        results.append(sensitivity.subsets(lab, [largest]))
    else:
        log.warning("The study `subsets` is left out: no universe has more than %d assets.", lab.subset_size)
    return [_comparison(results, [window.label for window in lab.windows]), *results]


def printed_figures() -> pd.DataFrame:
    """Columns measure, estimator (empty for a figure of the data), universe and paper."""
    with files("erse_engine.studies").joinpath("printed_figures.csv").open() as file:
        wide = pd.read_csv(file, comment="#").fillna({"estimator": ""})
    return wide.melt(["measure", "estimator"], var_name="universe", value_name="paper").dropna()


def _comparison(results: Sequence[Result], windows: Sequence[str]) -> Result:
    data = {name: frame for result in results for name, frame in result.data.items()}
    halves = data["subperiods"].assign(measure="variance_" + data["subperiods"]["half"] + "_half")
    wide = [
        *(
            data["data"].drop(columns=["first", "last"]).assign(window=window, estimator="")
            for window in windows
        ),
        data["variance"],
        data["sharpe"],
        data["stability"],
    ]
    if "subsets" in data:
        wide.append(data["subsets"].set_index(_KEYS).add_prefix("subset_").reset_index())
    ours = [frame.melt(_KEYS, var_name="measure", value_name="ours") for frame in wide]
    ours.insert(len(windows) + 1, halves.rename(columns={"variance": "ours"}))
    both = pd.concat(ours).merge(printed_figures())[[*_KEYS, "measure", "paper", "ours"]]
    both["difference"] = both["ours"] - both["paper"]

    tables = []
    for measure, part in both.groupby("measure", sort=False):
        if part["estimator"].any():
            tables.append(_table(str(measure), part, windows))
    tables.insert(
        0, _table("the data", both[(both["estimator"] == "") & (both["window"] == windows[0])], windows[:1])
    )
    note = (
        "The paper's text says that its window rolls, but its tables match one that expands. Only a source with "
        "the paper's release and span can match to the digit. The tables give the difference in brackets."
    )
    return Result(
        "The paper's figures and ours", note, {"paper": both}, [table for table in tables if table.rows]
    )


def _table(title: str, part: pd.DataFrame, windows: Sequence[str]) -> Table:
    rows: dict[tuple[Any, ...], list[str]] = {}
    for row in part.to_dict("records"):
        style = _style(row["measure"], row["paper"])
        start = [row["estimator"] or row["measure"], row["universe"], figure(row["paper"], style)]
        cells = rows.setdefault((row["universe"], start[0]), start)
        cells.append(f"{figure(row['ours'], style)} ({figure(row['difference'], '+' + style)})")
    ours = ["ours"] if title == "the data" else [f"ours, {window}" for window in windows]
    return Table(f"Paper and ours: {title}", ["", "universe", "paper", *ours], list(rows.values()))


def _style(measure: str, printed: float) -> str:
    """As many digits as the paper prints."""
    if measure in ("assets", "months"):
        return ".0f"
    if printed >= 1e4:
        return ".3g"
    return ".2f" if measure.startswith("variance") or measure.endswith("condition") else ".4f"
