"""A mandate's keys as keywords, in which assets go by their labels or positions."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from erse_engine.api.containers import as_pandas, by_asset
from erse_engine.api.weights_input import weights_of
from erse_engine.config.limits import EQUAL, Group, Limits, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import DataError, SettingsError, unknown_name
from erse_engine.optimizer.terms import Terms
from erse_engine.sources.limit_files import read_terms


def terms_from(
    keywords: Mapping[str, Any], names: Sequence[str], known: type[Limits], *, labelled: bool, **fixed: str
) -> Terms:
    """`known` has the keys that may be given."""
    for key in keywords:
        if key not in known.model_fields or key in fixed:
            raise unknown_name("keyword", key, [name for name in known.model_fields if name not in fixed])
    given = {key: value for key, value in keywords.items() if value is not None}
    if "benchmark" in given:
        given["benchmark"] = _benchmark(given["benchmark"], names, labelled)
    if "bounds" in given:
        given["bounds"] = _bounds(as_pandas(given["bounds"]))
    if "groups" in given:
        given["groups"] = _groups(given["groups"])
    try:
        rules = MandateRules.model_validate(given | fixed)
    except ValidationError as error:
        raise _explained(error) from None
    numbers = {name: number for number, name in enumerate(names)}

    def number(name: str) -> int:
        if name not in numbers:
            raise unknown_name("asset", name, names)
        return numbers[name]

    return read_terms(rules, number, number)


def _benchmark(benchmark: Any, names: Sequence[str], labelled: bool) -> object:
    if isinstance(benchmark, str | PathLike):
        return benchmark if benchmark == EQUAL else Path(benchmark)
    try:
        weights = weights_of(benchmark, names, labelled=labelled, what="benchmark's weights")
    except DataError as error:
        raise SettingsError(str(error)) from None
    if weights.cash:
        raise SettingsError("A mandate's benchmark cannot hold cash. Give its assets' weights, summing to 1.")
    return dict(zip([*names, *map(str, weights.unknown)], weights.positions.tolist(), strict=True))


def _bounds(bounds: Any) -> object:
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
