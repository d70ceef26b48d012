"""`python -m obscov.cli.reference FILE` writes the manual's page of commands, from the commands themselves."""

import sys
from enum import EnumType
from typing import Any, get_args, get_type_hints

import typer

from obscov import cli
from obscov.atomic import write_text
from obscov.cli.options import ListsMethods

HEAD = """# The commands

<!-- Written by `make docs` from obscov.cli. Edit that, not this file. -->

Each command prints its result to standard output, and its warnings to standard error. The exit status is 0, or 2 for
bad input. `obscov COMMAND --help` shows the same as this page.
"""


def _row(parameter: Any, hints: dict[str, Any]) -> str:
    kinds = [hint := hints.get(parameter.name), *get_args(hint)]
    choices = ", ".join(f"`{one}`" for kind in kinds if isinstance(kind, EnumType) for one in map(str, kind))
    is_option = parameter.opts[0].startswith("-")
    names = [*parameter.opts, *parameter.secondary_opts] if is_option else [parameter.metavar]
    said = [
        parameter.help,
        choices and f"It is one of {choices}.",
        parameter.required and is_option and "It is required.",
    ]
    said.append(not parameter.required and parameter.default and f"The default is `{parameter.default}`.")
    return f"| {', '.join(f'`{name}`' for name in names)} | {' '.join(filter(None, said))} |"


def page() -> str:
    parts, top = [HEAD], typer.main.get_command(cli.app)
    for name, command in top.commands.items():  # type: ignore[attr-defined]
        if isinstance(command, ListsMethods):
            command.list_methods()
        rows = "\n".join(_row(one, get_type_hints(getattr(cli, name))) for one in command.params)
        parts.append(f"## `obscov {name}`\n\n{command.help}\n\n| argument | meaning |\n|---|---|\n{rows}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    write_text(sys.argv[1], page())
