"""A mandate's keys as keywords, in which assets go by their labels or positions."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from erse_engine.api.benchmark_input import benchmarks_of
from erse_engine.api.containers import as_pandas, by_asset
from erse_engine.config.limits import EQUAL, Group, Limits, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.optimizer.terms import WrittenTerms
from erse_engine.roster import Roster, unknown_names
from erse_engine.sources.limit_files import may_be_outside, read_terms


def terms_from(
    keywords: Mapping[str, Any], names: Sequence[str], known: type[Limits], *, labelled: bool, **fixed: str
) -> tuple[WrittenTerms, list[str]]:
    """The terms, and the assets that they name beyond the `names`, whose numbers follow on.

    `known` has the keys that may be given.
    """
    for key in keywords:
        if key not in known.model_fields or key in fixed:
            raise unknown_name("keyword", key, [name for name in known.model_fields if name not in fixed])
    given, benchmarks = {key: value for key, value in keywords.items() if value is not None}, None
    if not isinstance(given.get("benchmark", EQUAL), str | PathLike):
        benchmarks = benchmarks_of(given["benchmark"], names, labelled=labelled)
        given["benchmark"] = benchmarks[max(benchmarks)]
    for key, convert in (("bounds", _bounds), ("groups", _groups), ("no_trade", _assets)):
        if key in given:
            given[key] = convert(given[key])
    try:
        rules = MandateRules.model_validate(given | fixed)
    except ValidationError as error:
        raise _explained(error) from None
    roster = Roster(tuple(names))
    outside = unknown_names(may_be_outside(rules, benchmarks), [roster]) if labelled else []
    return read_terms(rules, [roster.with_outside(outside)], benchmarks=benchmarks), outside


def _assets(given: Any) -> object:
    assets = as_pandas(given)
    if isinstance(assets, pd.DataFrame | Mapping | str) or not np.iterable(assets):
        raise SettingsError('no_trade is a list of assets, like ["Oil", "Coal"].')
    return [str(asset) for asset in assets]


def _bounds(given: Any) -> object:
    bounds = as_pandas(given)
    if isinstance(bounds, pd.DataFrame):
        table = by_asset(bounds)
        if set(table.columns) != {"min", "max"}:
            raise SettingsError("As a table, bounds need the assets' names, and the columns min and max.")
        bounds = pd.Series(list(zip(table["min"], table["max"], strict=True)), table.index)
    if not isinstance(bounds, Mapping | pd.Series):
        return bounds
    pairs = {str(asset): pair for asset, pair in bounds.items()}
    if len(pairs) < len(bounds):
        raise SettingsError("The bounds have an asset twice. Keep one of its entries.")
    return pairs


def _groups(groups: Any) -> object:
    if isinstance(groups, str | PathLike):
        return groups
    if not isinstance(groups, Mapping):
        raise SettingsError(
            'groups is a file, or a dict like {"Energy": {"assets": ["Oil", "Coal"], "max": 0.3}}.'
        )
    return {str(name): _group(group) for name, group in groups.items()}


def _group(group: Any) -> object:
    assets = as_pandas(group.get("assets")) if isinstance(group, Mapping) else None
    if isinstance(assets, pd.DataFrame):
        raise SettingsError(
            "A group's assets are a list of names, not a table. Give the table's column of names."
        )
    if np.iterable(assets) and not isinstance(assets, str):
        return {**group, "assets": [str(asset) for asset in assets]}
    return group


def _explained(error: ValidationError) -> SettingsError:
    fault = first_fault(error)
    if fault.is_unknown_key:
        return unknown_name("key of a group", fault.place[-1], Group.model_fields)
    return SettingsError(fault.with_place if fault.place else f"{fault.cause}.")
