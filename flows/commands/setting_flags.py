"""Flags that are made from the settings of the same names: a universe's parameters, and how a file is read."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BeforeValidator

from erse_engine.config.parameters import Parameters
from erse_engine.config.read_options import HoldingsAs, ReadOptions

from . import flags

PARAMETERS = tuple(Parameters.model_fields)
READING = tuple(name for name in ReadOptions.model_fields if name not in PARAMETERS)
_READING_PANEL = "Reading a file"

HoldingsAsFlag = Annotated[
    HoldingsAs | None,
    flags.option(
        "--holdings-as",
        text="Whether a position is 0.25, 25 (percent), money or, with quotes, shares.",
        panel=_READING_PANEL,
    ),
]

Command = Callable[..., None]


def with_flags(*names: str) -> Callable[[Command], Command]:
    """Give a command a flag for each of these settings. Its first argument gets those that were given."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def flagged(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in names}
            given = {
                name: ",".join(value) if name == "estimators" else value
                for name, value in values.items()
                if value is not None and value is not False and value != []
            }
            command(given, **arguments)

        _, *own = signature(command).parameters.values()
        parameters = [*own, *map(_flag, names)]
        flagged.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return flagged

    return decorate


def _flag(name: str) -> Parameter:
    field = (Parameters if name in PARAMETERS else ReadOptions).model_fields[name]
    details: dict[str, Any] = dict(field.json_schema_extra)  # type: ignore[arg-type]
    has_default = field.default not in (None, ()) and field.annotation is not bool
    option = typer.Option(
        details.pop("name", f"--{name.replace('_', '-')}"),
        help=f"{field.description} Default: {field.default}." if has_default else field.description,
        rich_help_panel="Fixed by the universe's name" if name in PARAMETERS else _READING_PANEL,
        show_default=False,
        **details,
    )
    kind = _as_typed(field.annotation)
    if kind is int and any(isinstance(entry, BeforeValidator) for entry in field.metadata):
        # Such a setting also takes words, as min_history takes "none".
        kind = str
    annotation, default = (bool, False) if kind is bool else (kind | None, None)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[annotation, option])


def _as_typed(annotation: Any) -> Any:
    """The type as the command line knows it. The rest is text, which the setting itself checks."""
    if get_origin(annotation) is tuple:
        return list[str]
    if NoneType in get_args(annotation):
        annotation = get_args(annotation)[0]
    return annotation if annotation in (bool, int, float) or get_origin(annotation) is Literal else str
