"""Files that cannot be the next vintage of the stored returns."""

from collections.abc import Sequence
from datetime import date

from erse_engine.errors import DataError
from erse_engine.monitoring.revisions import Revision, some
from erse_engine.months import months_between
from erse_engine.sources.identity import MIN_OVERLAP
from erse_engine.store.vintages import InputFile


def older(universe: str, old: Sequence[InputFile], new: Sequence[InputFile]) -> None:
    by_name = {file.name: file for file in old}
    for file in new:
        stored = old[0] if len(old) == len(new) == 1 else by_name.get(file.name)
        if stored is None:
            continue
        if file.release and stored.release and file.release < stored.release:
            fault = f"is release {file.release}, older than the stored {stored.release}"
        elif file.last_month < stored.last_month:
            fault = (
                f"is shorter: it ends in {file.last_month:%Y-%m}, the stored one in {stored.last_month:%Y-%m}"
            )
        else:
            continue
        raise _refusal(universe, f"{file.file_name} {fault}")


def unjoinable(
    universe: str, new: Sequence[InputFile], stored: tuple[date, date], *, same_series: bool
) -> None:
    """For files that begin after the first of the `stored` months."""
    file, (first, last) = max(new, key=lambda file: file.first_month), stored
    if same_series and months_between(file.first_month, last) + 1 >= MIN_OVERLAP:
        return
    cause = f"it must share {MIN_OVERLAP} months with them" if same_series else "it must hold the same series"
    raise _refusal(
        universe,
        f"{file.file_name} is shorter: it begins in {file.first_month:%Y-%m}, and the stored returns run from "
        f"{first:%Y-%m} to {last:%Y-%m}. To be joined to them, {cause}",
    )


def other_data(universe: str, revision: Revision) -> None:
    if len(revision.vanished) > len(revision.assets):
        raise _refusal(
            universe, f"Most of the stored assets are not in the new file ({some(revision.vanished)})"
        )
    if len(revision.replaced) > len(revision.assets) / 2:
        raise _refusal(
            universe, "The past returns are nothing like the stored ones: other data, or other units"
        )


def _refusal(universe: str, fault: str) -> DataError:
    return DataError(
        f"{fault}. It is refused. If it is right, `erse restate --universe {universe} --force` starts "
        "again from it."
    )
