"""A mandate's keys as keywords, in which assets go by their labels or positions."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from erse_engine.config.limits import EQUAL, Group, Limits, MandateRules
from erse_engine.config.validation import first_fault
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.optimizer.terms import Terms
from erse_engine.sources.limit_files import read_terms


def terms_from(keywords: Mapping[str, Any], names: Sequence[str], known: type[Limits], **fixed: str) -> Terms:
    """`known` has the keys that may be given."""
    for key in keywords:
        if key not in known.model_fields or key in fixed:
            raise unknown_name("keyword", key, [name for name in known.model_fields if name not in fixed])
    given = {key: value for key, value in keywords.items() if value is not None}
    if "benchmark" in given:
        given["benchmark"] = _benchmark(given["benchmark"], names)
    if isinstance(given.get("bounds"), Mapping):
        given["bounds"] = {str(asset): pair for asset, pair in given["bounds"].items()}
    if isinstance(given.get("groups"), Mapping):
        given["groups"] = {str(name): _group(group) for name, group in given["groups"].items()}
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


def _benchmark(benchmark: Any, names: Sequence[str]) -> object:
    if isinstance(benchmark, str | PathLike):
        return benchmark if benchmark == EQUAL else Path(benchmark)
    if isinstance(benchmark, Mapping | pd.Series):
        return {str(asset): weight for asset, weight in benchmark.items()}
    if np.shape(benchmark) != (len(names),):
        raise SettingsError(f'benchmark is "equal", a file, or a weight for each of the {len(names)} assets.')
    return dict(zip(names, benchmark, strict=True))


def _group(group: Any) -> object:
    if (
        isinstance(group, Mapping)
        and np.iterable(assets := group.get("assets"))
        and not isinstance(assets, str)
    ):
        return {**group, "assets": [str(asset) for asset in group["assets"]]}
    return group


def _explained(error: ValidationError) -> SettingsError:
    fault = first_fault(error)
    if fault.is_unknown_key:
        return unknown_name("key of a group", fault.place[-1], Group.model_fields)
    return SettingsError(fault.with_place if fault.place else f"{fault.cause}.")
