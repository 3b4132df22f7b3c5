"""Runs each command that it reads in a process of its own, for a test to kill.

A request is a JSON line: the words, the environment, and a file for the output. The answer is two
lines: the process id, and then its exit code. Forking spares each process the imports.
"""

import json
import os
import sys
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path

from phaseledger.node.cli import main
from tests.node.chain.crashing import use_small_chunks


def _run(words, environment, output):
    os.environ.update(environment)
    with Path(output).open("w") as file, redirect_stdout(file):
        try:
            main(words)
        except SystemExit as stop:
            return stop.code or 0
    return 0


def serve():
    use_small_chunks()
    for module in (
        "phaseledger.node.cli.members.funds",
        "phaseledger.node.cli.operators.steps",
        "web3",
    ):
        import_module(module)
    for line in sys.stdin:
        if (child := os.fork()) == 0:
            os._exit(_run(*json.loads(line)))
        print(child, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    serve()
