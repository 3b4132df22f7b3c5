"""Checks an installed Phaseledger against its source tree, given as the argument."""

import sys
from importlib import import_module, resources
from pathlib import Path

OPTIONAL = {"dask", "distributed"}


def main(source: Path) -> None:
    files = [
        path
        for name in ("settlement", "optimisation", "node")
        for path in (source / name).rglob("*")
    ]
    files += (source / "contracts").glob("*.py")
    for path in files:
        package, *inner = path.relative_to(source).parts
        # The pages' type declarations serve only their type check.
        if not path.is_file() or "__pycache__" in inner or path.name.endswith(".d.ts"):
            continue
        if not resources.files(f"phaseledger.{package}").joinpath(*inner).is_file():
            sys.exit(f"{path} is not installed")
        if path.suffix == ".py":
            name = ".".join(("phaseledger", package, *inner)).removesuffix(".py")
            try:
                import_module(name.removesuffix(".__init__"))
            except ModuleNotFoundError as error:
                if error.name not in OPTIONAL:
                    raise


if __name__ == "__main__":
    main(Path(sys.argv[1]))
