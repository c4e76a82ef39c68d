"""All the commands, in the order of the help."""

from batskit._cli.data_commands import DATA_COMMANDS
from batskit._cli.study_commands import STUDY_COMMANDS

COMMANDS = [*STUDY_COMMANDS, *DATA_COMMANDS]
