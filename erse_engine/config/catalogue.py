"""From names and settings to the definitions of universes."""

import glob
from collections.abc import Collection, Sequence
from pathlib import Path

from erse_engine.config.built_in_universes import BUILT_IN, START
from erse_engine.config.parameters import Definition
from erse_engine.config.settings import Settings, UniverseSettings
from erse_engine.errors import SettingsError, unknown_name
from erse_engine.estimators.registry import DAILY, ESTIMATORS, MONTHLY_ESTIMATORS, check_estimator_name


def choose_universes(
    names: Sequence[str], settings: Settings, stored: Collection[str], retired: Collection[str] = ()
) -> list[str]:
    """`all` is the built-in universes and those of erse.toml. No names means those stored or configured.

    A `retired` universe is chosen only by its own name.
    """
    known = list(dict.fromkeys([*BUILT_IN, *settings.universes, *stored]))
    _check_references(settings, known)
    wanted = names or [*stored, *settings.universes, *(m.universe for m in settings.mandates.values())]
    chosen: list[str] = []
    for name in wanted:
        if name != "all" and name not in known:
            raise unknown_name("universe", name, known)
        chosen += [*BUILT_IN, *settings.universes] if name == "all" else [name]
    if not chosen:
        raise SettingsError(
            f"Name a universe with --universe ({', '.join(BUILT_IN)} or all), or give your own returns "
            "with --returns FILE."
        )
    return [name for name in dict.fromkeys(chosen) if name in names or name not in retired]


def define(universe: str, settings: Settings, stored: Definition | None = None) -> Definition:
    """Take each parameter from the settings, else from what is stored, else from the defaults."""
    table = settings.universes.get(universe, UniverseSettings())
    files = table.files or BUILT_IN.get(table.like or universe)
    built_in = not table.files and files is not None
    values: dict[str, object] = {
        "files": files,
        "start": f"{START:%Y-%m}" if built_in else None,
        "estimators": MONTHLY_ESTIMATORS,
    }
    if stored:
        values |= stored.model_dump(exclude={"files"} if files or table.has_own_returns else None)
    elif not files and not table.has_own_returns:
        raise SettingsError(
            f"Universe {universe!r} needs one of files, like, returns and database in erse.toml."
        )
    definition = Definition.model_validate(values | settings.given | table.given)
    return with_estimators(definition, ())


def has_days_for_young_assets(universe: str, settings: Settings) -> bool:
    """Whether a run on these settings would use daily returns for young assets, whatever the estimator."""
    definition = define(universe, settings)
    keeps_days = DAILY in definition.estimators or settings.universes.get(universe, UniverseSettings()).daily
    return bool(definition.min_history and keeps_days)


def with_estimators(definition: Definition, more: Sequence[str]) -> Definition:
    """With its own estimators and `more`, in the order of the registry."""
    wanted = set(map(check_estimator_name, [*definition.estimators, *more]))
    return definition.model_copy(update={"estimators": tuple(name for name in ESTIMATORS if name in wanted)})


def require_same(universe: str, stored: Definition, wanted: Definition) -> None:
    """Other estimators are no conflict: a run keeps the stored ones up to date, and adds the rest."""
    differences = [
        f"{name} = {_shown(value)}, not {_shown(getattr(wanted, name))}"
        for name, value in stored
        if name != "estimators" and value != getattr(wanted, name)
    ]
    if differences:
        raise SettingsError(
            f"The name {universe} is stored with {'; '.join(differences)}. Results of other settings never mix with "
            "stored ones: define another universe in erse.toml, or recompute this one with "
            f"`erse restate --universe {universe}` and the new settings."
        )


def name_for_file(path: Path) -> str:
    """The universe's name when the user gives none."""
    while glob.has_magic(path.name) and not path.exists():
        path = path.absolute().parent
    name = "".join(c if c.isalnum() or c in "_-." else "_" for c in path.stem).lstrip("-.")[:54] or "returns"
    taken = name.lower() in ("all", "index", *map(str.lower, BUILT_IN))
    return f"{name}-file" if taken else name


def _check_references(settings: Settings, known: Sequence[str]) -> None:
    for names in (known, list(settings.mandates)):
        first_spelling: dict[str, str] = {}
        for name in names:
            # On many systems their files would overwrite each other.
            if (other := first_spelling.setdefault(name.lower(), name)) != name:
                raise SettingsError(f"The names {name!r} and {other!r} differ only in case. Change one.")
    for name, table in settings.universes.items():
        if name in BUILT_IN and (table.files or table.like or table.has_own_returns):
            raise SettingsError(f"{name} is a built-in universe. Give your own another name.")
        if table.like and table.like not in BUILT_IN:
            raise unknown_name("built-in universe", table.like, BUILT_IN)
    for mandate in settings.mandates.values():
        if mandate.universe not in known:
            raise unknown_name("universe", mandate.universe, known)
    for parameters in (settings, *settings.universes.values()):
        for estimator in parameters.estimators:
            check_estimator_name(estimator)
    for mandate in settings.mandates.values():
        check_estimator_name(mandate.estimator)
        check_estimator_name(mandate.fallback or mandate.estimator)


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(value)}]"
    return "none" if value is None else str(value)
