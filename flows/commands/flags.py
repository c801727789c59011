"""Flags that several commands share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from erse_engine.config.home import Home
from erse_engine.months import parse_month

from ..terminal import Format

if TYPE_CHECKING:
    from erse_engine.config.settings import Settings
    from erse_engine.store.session import Session


def option(*names: str, text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


HomeFlag = Annotated[Path | None, option("--home", text="Folder of the database and reports.", metavar="DIR")]
SourceFlag = Annotated[
    str | None,
    option("--source", text="A mirror of the library, or a folder of its files.", metavar="URL|DIR"),
]
UniverseFlag = Annotated[
    str | None, option("--universe", "-u", text="Needed if several are stored.", metavar="NAME")
]
UniversesFlag = Annotated[
    list[str] | None, option("--universe", "-u", text="A universe, or all. Repeat for more.", metavar="NAME")
]
ReturnsFlag = Annotated[
    Path | None, option("--returns", text="A file, folder or pattern of your own returns.", metavar="FILE")
]
ThroughFlag = Annotated[str | None, option("--through", text="Stop at this month.", metavar="YYYY-MM")]
MonthFlag = Annotated[
    str | None,
    option("--month", "--as-of", text="Last month of the window (default: newest).", metavar="YYYY-MM"),
]
EstimatorFlag = Annotated[str | None, option("--estimator", "-e", text="Default: erse.", metavar="NAME")]
MandateFlag = Annotated[str | None, option("--mandate", "-m", text="A mandate of erse.toml.", metavar="NAME")]
EditionFlag = Annotated[
    int | None,
    option("--edition", text="An edition from before a restatement (default: current).", metavar="N"),
]
FormatFlag = Annotated[Format, typer.Option("--format", "-f", help="Form of the output.")]


def month_or_none(text: str | None) -> date | None:
    return parse_month(text) if text else None


def settings_for(home: Path | None, source: str | None = None, **flags: object) -> "Settings":
    """`home` and `source` go into the environment, for flows: Prefect would record them as parameters."""
    from erse_engine.config.loading import load_settings

    if home:
        os.environ["ERSE_HOME"] = str(home.expanduser().absolute())
    if source:
        os.environ["ERSE_SOURCE"] = source
    return load_settings(flags)


@contextmanager
def database(settings: "Settings") -> Iterator["Session"]:
    from erse_engine.store.files.database import reading

    with reading(Home(settings.home)) as session:
        yield session
