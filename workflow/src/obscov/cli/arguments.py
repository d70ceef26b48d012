"""Typer's parameters, made from the declarations in `obscov.options`."""

import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Any, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

from obscov.options import Options, flag

Command = Callable[..., None]


def _parameter(declared: Field[Any], hint: Any) -> inspect.Parameter:
    about = declared.metadata
    # Typer would add --no-NAME to every flag. Only a flag that is guessed by default needs it.
    names = [] if hint == bool | None else [flag(declared.name), *about.get("short", "").split()]
    option = typer.Option(
        declared.default,
        *names,
        help=about["help"],
        metavar=about.get("metavar"),
        rich_help_panel=about.get("group"),
    )
    annotation = str | None if hint is Any else hint
    return inspect.Parameter(
        declared.name, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=annotation
    )


def with_options(*groups: type[Options]) -> Callable[[Command], Command]:
    """Replace a command's `**given` by the options of the `groups`."""

    def decorate(command: Command) -> Command:
        *arguments, _ = inspect.signature(command).parameters.values()
        parameters = {argument.name: argument for argument in arguments}
        for group in groups:
            hints = get_type_hints(group)
            parameters |= {one.name: _parameter(one, hints[one.name]) for one in group.declared()}
        command.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
        command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
        return command

    return decorate


class BareFlags(TyperGroup):
    """Without an empty metavar, Typer's help shows `<bool>` after a flag, as if it took a value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for command in (self, *self.commands.values()):
            for parameter in command.get_params(ctx):
                if getattr(parameter, "is_flag", False):
                    parameter.metavar = ""
        return super().parse_args(ctx, args)


class ListsMethods(TyperCommand):
    """Names the methods in the help of --method. Finding them imports the numerics, so it waits until then."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from obscov.methods.registry import offered

        option: Any = next(option for option in self.params if option.name == "method")
        option.help += f" The methods are {', '.join(offered())}."
        super().format_help(ctx, formatter)
