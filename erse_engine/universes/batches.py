"""A batch of months, from returns to estimates that are ready for the store. This is what a worker runs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

from erse_engine.arrays import Indices, Vector
from erse_engine.estimators.erse import floor_of
from erse_engine.evaluation.walk_forward import Month, Outcome, Recipe, walk_forward
from erse_engine.monitoring.correlations import confidence_interval, diagnose
from erse_engine.panel import Panel
from erse_engine.records import Diagnostics, Exclusion, Fill, YoungAsset
from erse_engine.store.packing import Packed, Packer

BATCH_BYTES = 32 * 2**20
MAX_BATCH_MONTHS = 90
BASES_PER_MONTH = 3


@dataclass(frozen=True, eq=False)
class BatchJob:
    """`panel` holds just the months that the estimates as of its `rows` need. `tag` is the `Packer`'s."""

    panel: Panel
    recipe: Recipe
    rows: range
    tag: str = ""


@dataclass(frozen=True, eq=False)
class Minimum:
    """An estimator's weights of the columns that are `included` in a month, or the `reason` why it has none."""

    included: Indices
    weights: Vector | None
    reason: str | None
    condition_number: float | None
    predicted_variance: float | None


@dataclass(frozen=True, eq=False)
class Batch:
    """All that needs nothing from earlier months. `minima` are by estimator and month.

    `too_young` names the assets that its last month left out for lack of history alone.
    """

    minima: dict[str, dict[date, Minimum]]
    packed: Packed
    diagnostics: list[Diagnostics]
    exclusions: list[Exclusion]
    fills: list[Fill]
    young: list[YoungAsset]
    too_young: list[str]


def split(panel: Panel, recipe: Recipe, rows: range, tag: str) -> Iterator[BatchJob]:
    n_assets = len(panel.assets)
    rank = min(n_assets, rows.stop if recipe.expanding else recipe.n_months)
    size = min(max(BATCH_BYTES // (8 * n_assets * rank * BASES_PER_MONTH), 1), MAX_BATCH_MONTHS)
    for start in rows[::size]:
        first, stop = recipe.first_row_needed(start), min(start + size, rows.stop)
        needed = panel.between(panel.month(first), panel.month(stop - 1))
        yield BatchJob(needed, recipe, range(start - first, stop - first), tag)


def compute(job: BatchJob) -> Batch:
    return gather(job, months_of(job))


def months_of(job: BatchJob) -> Iterator[Month]:
    panel = job.panel
    return walk_forward(panel.returns, job.recipe, job.rows, panel.spells, days_are_late=panel.days_are_late)


def gather(job: BatchJob, months: Iterable[Month]) -> Batch:
    panel, recipe, packer = job.panel, job.recipe, Packer(job.panel.assets, job.tag)
    minima: dict[str, dict[date, Minimum]] = {name: {} for name in recipe.strategies}
    diagnostics, exclusions, fills, young = [], [], [], []
    for month in months:
        as_of, selection = panel.month(month.row), month.selection
        packer.add(as_of, selection.included, month.outcomes)
        for name, outcome in month.outcomes.items():
            minima[name][as_of] = _minimum(selection.included, outcome)
        diagnostics.append(_diagnostics(panel, month, recipe)._replace(n_young=len(selection.young)))
        exclusions += [Exclusion(as_of, panel.assets[c], reason) for c, reason in selection.excluded.items()]
        fills += [
            Fill(as_of, panel.assets[column], panel.month(month.first_row + row), "window")
            for row, column in selection.filled
        ]
        young += [YoungAsset(as_of, panel.assets[column], *own) for column, own in selection.young.items()]
    too_young = [panel.assets[column] for column in selection.too_young]
    return Batch(minima, packer.packed(), diagnostics, exclusions, fills, young, too_young)


def _minimum(included: Indices, outcome: Outcome) -> Minimum:
    estimate = outcome.estimate
    figures = (estimate.condition_number, estimate.predicted_variance) if estimate else (None, None)
    return Minimum(included, outcome.weights, outcome.reason, *figures)


def _diagnostics(panel: Panel, month: Month, recipe: Recipe) -> Diagnostics:
    n_months = month.row + 1 if recipe.expanding else recipe.n_months
    as_of, names = panel.month(month.row), [panel.assets[c] for c in month.selection.seasoned.tolist()]
    found = diagnose(month.window) if month.window else None
    if found is None:
        return Diagnostics(as_of, len(names), n_months, None, None, 0, 0, False, None, None, None, [], [])
    low, high = confidence_interval(found.minimum, n_months)
    return Diagnostics(
        as_of=as_of,
        n_assets=len(names),
        n_months=n_months,
        min_correlation=found.minimum,
        mean_correlation=found.mean,
        nonpositive_pairs=found.nonpositive_pairs,
        significant_pairs=found.significant_pairs,
        mixed_signs=found.mixed_signs,
        severity=found.severity,
        min_correlation_low=low,
        min_correlation_high=high,
        lowest_pairs=[
            {"asset_i": names[i], "asset_j": names[j], "correlation": correlation}
            for i, j, correlation in found.lowest_pairs
        ],
        most_involved=[{"asset": names[i], "pairs": count} for i, count in found.involved],
        floor=floor_of(month.window, recipe.delta) if month.window else None,
    )
