"""The earlier releases, built from git's history, so that they can run beside this one."""

import fcntl
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMITS = {"1.0": "4bd5606", "1.1": "3c71568", "1.2": "559188f"}


def why_not() -> str:
    """What keeps them from being built, if anything does."""
    for commit in COMMITS.values():
        asking = ["git", "-C", str(ROOT), "cat-file", "-e", commit]
        if not shutil.which("git") or subprocess.run(asking, capture_output=True).returncode:
            return "the earlier releases need a clone with its whole history"
    return ""


def command_of(release: str) -> str:
    """Its `batskit`, as a line for the shell. The first call takes about a minute."""
    folder = ROOT / "build/releases" / sys.implementation.cache_tag / release
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            _build(COMMITS[release], folder)
    # It uses this environment's libraries. -S keeps it from finding this environment's batskit.
    path = f"PYTHONPATH={folder}:{sysconfig.get_path('purelib')}"
    return shlex.join(["env", path, sys.executable, "-S", "-m", "batskit"])


def _build(commit: str, folder: Path) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        archive = subprocess.check_output(["git", "-C", str(ROOT), "archive", commit])
        subprocess.run(["tar", "-xC", draft], input=archive, check=True)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*install, "--target", f"{draft}/installed", draft], check=True)
        Path(draft, "installed").rename(folder)
