"""Continuing a market on contract 2, in a new directory."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from phaseledger.node.chain import Market
from phaseledger.node.store.directory import (
    CHAIN,
    MANIFEST,
    RECORDS,
    STATE,
    MarketDirectory,
    read_manifest,
    write_manifest,
)
from phaseledger.node.store.garage import JOURNAL, Journal
from phaseledger.settlement.errors import InputError, Place
from phaseledger.settlement.units import Address
from phaseledger.settlement.versions import NEWEST_RULEBOOK

# What belongs to one market. All else, such as the plan and the files that it names, is copied.
_OWN = (MANIFEST, RECORDS, "receipts")
# A garage's notes that name no round and no stay.
_LASTING = ("driver", "account", "meter key", "bay", "cap")


def successor_in(path: Path, old: MarketDirectory) -> Address | None:
    """The market that an earlier attempt put in this directory."""
    if not (path / MANIFEST).exists():
        if path.is_dir() and old.path.resolve() in (path.resolve(), *path.resolve().parents):
            raise InputError("it is inside the old one", "Name a new directory.", Place(str(path)))
        return None
    found = read_manifest(path)
    same_chain = found.chain_id == old.manifest.chain_id and found.market != old.market.address
    if (
        not same_chain
        or Market.attach(old.market.chain, found.market).predecessor() != old.market.address
    ):
        raise InputError("it holds another market", "Name a new directory.", Place(str(path)))
    return found.market


@contextmanager
def continued_in(path: Path, old: MarketDirectory, market: Market) -> Iterator[MarketDirectory]:
    """Both directories then use one chain. An embedded one stays where it is, and is linked to."""
    manifest = replace(old.manifest, market=market.address, rulebook=NEWEST_RULEBOOK)
    (path / RECORDS).mkdir(parents=True, exist_ok=True)
    for file in old.path.iterdir():
        copy = path / file.name
        if file.name in _OWN or ".sqlite" in file.name or copy.exists() or file.samefile(path):
            continue
        (shutil.copytree if file.is_dir() else shutil.copy2)(file, copy)
    if manifest.embedded and not (path / CHAIN).exists():
        (path / CHAIN).symlink_to((old.path / CHAIN).resolve())
    if (old.path / JOURNAL).exists() and not (path / MANIFEST).exists():
        _copy_garage(old.path / JOURNAL, path / JOURNAL)
    write_manifest(path, manifest)
    with ExitStack() as stack:
        new = MarketDirectory(path, manifest, market, stack)
        if (old.path / STATE).exists():
            new.state.set_names(old.state.names())
        yield new


def _copy_garage(source: Path, target: Path) -> None:
    with (
        closing(Journal(source)) as old,
        closing(Journal(target)) as new,
        new.transaction(durable=True),
    ):
        for kind in _LASTING:
            for name, body in old.notes(kind).items():
                new.keep(kind, name, body)
