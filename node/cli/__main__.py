"""Runs the command as ``python -m phaseledger.node.cli``."""

from phaseledger.node.cli import main

if __name__ == "__main__":
    main()
