"""From the words typed to a command and its values. It imports no NumPy, so help comes at once."""

import argparse
import re
import sys
from typing import Any, NoReturn

from batskit import __version__
from batskit._base.errors import InputError, shown, warn
from batskit._cli.commands import COMMANDS
from batskit._cli.flags import Command, typed

_LONGEST_MESSAGE = 300  # argparse repeats what was typed, which may be anything


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation in a script would break when a later flag begins alike.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        error = sys.exception()
        if isinstance(error, argparse.ArgumentError) and isinstance(error.__context__, InputError):
            raise error.__context__
        raise InputError(f"{message[:_LONGEST_MESSAGE]}; see {self.prog} --help")


class _Single(argparse.Action):
    """A flag that takes one value. Scripts may rely on the last one winning."""

    def __call__(self, _: Any, found: argparse.Namespace, value: Any, flag: Any = None) -> None:
        if flag and getattr(found, self.dest) not in (None, value):
            warn(f"{flag} is given more than once, and only the last counts: {shown(value)}")
        setattr(found, self.dest, value)


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="batskit",
        description="Carry files and live traffic over several lossy links, and design, analyse\n"
        "and simulate the BATS codes that do it.",
        epilog="example:\n  batskit design --packets 128 --loss 0.2,0.2 -o code.json",
    )
    parser.add_argument("--version", action="version", version=f"batskit {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in COMMANDS:
        description = f"{command.summary[0].upper()}{command.summary[1:]}.\n{command.remark}"
        needed = [flag for flag in command.flags if flag.required or flag.name[0] != "-"]
        usage = [
            f"{flag.name} {flag.metavar}" if flag.required else flag.metavar for flag in needed
        ]
        one = commands.add_parser(
            command.name,
            help=command.summary,
            prog=f"batskit {command.name}",
            usage=" ".join(["%(prog)s", *filter(None, usage), "[flags]"]),
            description=description.strip(),
            epilog=f"example:\n  batskit {command.name} {command.example}",
        )
        one.set_defaults(command=command)
        for title, flags in command.groups.items():
            group = one.add_argument_group(title)
            for names, options in (flag.for_argparse() for flag in flags):
                options.setdefault("action", _Single)
                group.add_argument(*names, **options)
    return parser


def parse(words: list[str]) -> argparse.Namespace:
    """Beside each flag's value, the result has the `command`, and the `options` of its function."""
    takes_a_value = {flag.name for one in COMMANDS for flag in one.flags if flag.metavar}
    joined: list[str] = []
    for word in words or ["--help"]:
        # argparse would take -1e-3 or -0.1,0.2 for a flag, and never name the value.
        follows_a_flag = joined and joined[-1].startswith("--") and joined[-1] in takes_a_value
        if follows_a_flag and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    arguments = _build().parse_args(joined)
    command: Command = arguments.command
    arguments.options = typed(arguments, [flag for flag in command.flags if flag.is_option])
    return arguments
