"""The keys that ``init`` left in a market directory, or that a playground's seed gives."""

from pathlib import Path

from phaseledger.node.cli.options import KeyOptions
from phaseledger.node.daemons.garage.house import HOUSE_KEY, KEYS, House
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.node.store.directory import read_manifest


def house_of(directory: Path, keys: KeyOptions) -> House | None:
    if (directory / KEYS / HOUSE_KEY).exists():
        return House(keys.kept(directory, HOUSE_KEY).secret)
    seed = read_manifest(directory).throwaway_seed
    return None if seed is None else House(throwaway_actor(seed, "House").key.secret)
