"""Design, analyse, simulate and run finite-length BATS codes."""

from batskit._base.errors import BatskitError, BatskitWarning, InputError, JobError

__all__ = ["BatskitError", "BatskitWarning", "InputError", "JobError"]
