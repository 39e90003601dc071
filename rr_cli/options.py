"""Turning options into the flags and variables that Typer parses."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rrvqm.options import Given, Option, flag_of, variable_of

_Command = Callable[..., None]


def option(name: str, metavar: str, text: str) -> Any:
    """The flag `--some-name`, which the variable `RRVQM_SOME_NAME` also sets."""
    variable = variable_of(name.replace("-", "_"))
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=text)


Json = Annotated[bool, typer.Option("--json", envvar="RRVQM_JSON", help="Print JSON.")]


def with_options(
    *options: Option[Any], argument: Option[Any] | None = None
) -> Callable[[_Command], _Command]:
    """Gives a command a flag for each option, and passes it their values as `given`.

    Typer has no groups of options, and reads a command's from its signature. So in the signature
    that Typer sees, they take the place of `given`. The one that is the `argument` needs no flag.
    """

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            given = Given({one.key: values.pop(one.key) for one in options})
            command(**values, given=given)

        own = inspect.signature(command).parameters
        parameters = [own[name] for name in own if name != "given"]
        parameters += [_parameter(one, one is argument) for one in options]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(option: Option[Any], is_argument: bool) -> inspect.Parameter:
    """Typer only collects the option's text, and leaves the checking to `Given`."""
    shown: dict[str, Any] = {"envvar": variable_of(option.key), "help": option.help}
    shown |= {"metavar": option.metavar or None, "hidden": not option.help}
    declared = (
        typer.Argument(**shown) if is_argument else typer.Option(flag_of(option.key), **shown)
    )
    kind = {"switch": bool, "pairs": list[str] | None}.get(option.form, str | None)
    default = False if option.form == "switch" else option.default
    return inspect.Parameter(
        option.key,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if option.is_required else default,
        annotation=Annotated[kind, declared],
    )
