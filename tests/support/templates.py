"""Directories that are slow to make, such as a funded market: made once a process, then copied."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path


def copy_template(path, make, *arguments):
    """Fill `path` as `make(path, *arguments)` would, and return what that returned.

    `make` must close all that it opens, and must not depend on what a test has patched.
    """
    template, result = _made(make, *arguments)
    shutil.copytree(template, path, dirs_exist_ok=True)
    return result


@cache
def _made(make, *arguments):
    template = Path(tempfile.mkdtemp(prefix="phaseledger-template-"))
    atexit.register(shutil.rmtree, template, ignore_errors=True)
    return template, make(template, *arguments)
