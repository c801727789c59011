"""Why files cannot be the next vintage of the stored returns. Each check gives the fault, or None."""

from collections.abc import Sequence
from datetime import date

from erse_engine.errors import DataError
from erse_engine.monitoring.revisions import Revision
from erse_engine.monitoring.same_series import MIN_OVERLAP
from erse_engine.months import months_between
from erse_engine.sources.input_file import InputFile
from erse_engine.wording import first_few


def older(old: Sequence[InputFile], new: Sequence[InputFile]) -> str | None:
    by_name = {file.name: file for file in old}
    for file in new:
        stored = old[0] if len(old) == len(new) == 1 else by_name.get(file.name)
        if stored and file.release and stored.release and file.release < stored.release:
            return f"{file.file_name} is release {file.release}, older than the stored {stored.release}"
        if stored and file.last_month < stored.last_month:
            ends = f"it ends in {file.last_month:%Y-%m}, the stored one in {stored.last_month:%Y-%m}"
            return f"{file.file_name} is shorter: {ends}"
    return None


def unjoinable(new: Sequence[InputFile], first: date, last: date, *, same_series: bool) -> str | None:
    """For files that begin after the `first` of the stored months."""
    file = max(new, key=lambda file: file.first_month)
    if same_series and months_between(file.first_month, last) + 1 >= MIN_OVERLAP:
        return None
    cause = f"it must share {MIN_OVERLAP} months with them" if same_series else "it must hold the same series"
    return (
        f"{file.file_name} is shorter: it begins in {file.first_month:%Y-%m}, and the stored returns run from "
        f"{first:%Y-%m} to {last:%Y-%m}. To be joined to them, {cause}"
    )


def other_data(revision: Revision) -> str | None:
    if len(revision.vanished) > len(revision.assets):
        return f"Most of the stored assets are not in the new file ({first_few(revision.vanished)})"
    if len(revision.replaced) > len(revision.assets) / 2:
        return "The past returns are nothing like the stored ones: other data, or other units"
    return None


def refusal(universe: str, fault: str) -> DataError:
    return DataError(
        f"{fault}. It is refused. If it is right, `erse restate --universe {universe} --force` starts "
        "again from it."
    )
