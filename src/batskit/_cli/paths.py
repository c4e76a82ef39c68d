"""Before any work: every output can be written, and is no input and no other output."""

import os
from argparse import Namespace

from batskit._base.errors import InputError
from batskit._base.files import check_output
from batskit._cli.flags import Command, typed
from batskit._formats.prefixes import without_prefixes
from batskit._plots.formats import figure_format


def check_paths(arguments: Namespace) -> None:
    command: Command = arguments.command
    named: list[str] = []
    for value in typed(arguments, [f for f in command.flags if f.path == "input"]).values():
        named += value if isinstance(value, list) else [value]
    if named.count("-") > 1:
        raise InputError("standard input, -, can be read only once")
    named += [without_prefixes(text) for text in named]
    taken = [text for text in named if text != "-" and os.path.exists(text)]

    for keyword, path in typed(arguments, [f for f in command.flags if f.path == "output"]).items():
        if path != "-":
            check_output(path, taken)
            taken.append(path)
        elif keyword != "output" or command.family != "data":
            raise InputError("only the data commands write to -; name a file, or use --json")
        elif arguments.json:
            raise InputError("--json and -o - cannot share standard output; name a file")
        if keyword == "plot":
            figure_format(path)
