"""Tries a script in a process of its own before this one runs it.

Some ordinary slips, such as an XYCurve without npts, crash OpenDSS outright. That must cost the
user an error message, and an operator or auditor nothing.
"""

import subprocess
import sys
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from phaseledger.settlement.errors import InputError, Place

TIME_LIMIT_S = 300
_CHILD = Path(__file__).with_name("sandbox_child.py")


def try_in_sandbox(commands: Sequence[tuple[str, Place]]) -> None:
    """Raise an InputError at the command that OpenDSS refuses or does not survive."""
    begun, problem, mend = _outcome("\n".join(command for command, _ in commands))
    if problem:
        raise InputError(problem, mend, commands[begun - 1][1])


def reason_of(message: str) -> str:
    return " ".join(message.split())[:300].rstrip(".")


@lru_cache(maxsize=4)
def _outcome(text: str) -> tuple[int, str, str]:
    """How many commands were begun, and what went wrong with the last, if anything."""
    child = [sys.executable, "-P", str(_CHILD)]
    try:
        ended = subprocess.run(
            child, input=text.encode(), capture_output=True, timeout=TIME_LIMIT_S
        )
    except subprocess.TimeoutExpired as late:
        begun = max(1, (late.stdout or b"").count(b"."))
        return begun, f"OpenDSS is still busy here after {TIME_LIMIT_S} s", "Check the sizes."
    dots, refused, message = ended.stdout.decode(errors="replace").partition("\n")
    if not dots:
        raise OSError(f"OpenDSS does not start: {reason_of(ended.stderr.decode()[-300:])}")
    if refused:
        return len(dots), f"OpenDSS refuses this: {reason_of(message)}", ""
    if ended.returncode:
        mend = "Check the definitions up to here: give counts, such as npts, before their lists."
        return len(dots), "OpenDSS crashes on this", mend
    return len(dots), "", ""
