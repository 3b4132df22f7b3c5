"""Throwaway keys for simulated members. Anyone who knows the seed knows them."""

from dataclasses import dataclass

from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.meter_keys import Curve, MeterSigner
from phaseledger.settlement.signing import Key
from phaseledger.settlement.units import Address


@dataclass(frozen=True)
class Actor:
    """A simulated member with its wallet and its meter."""

    name: str
    key: Key
    meter: MeterSigner

    @property
    def address(self) -> Address:
        return self.key.address


def throwaway_actor(seed: int | str, name: str) -> Actor:
    """The same actor for the same seed and name. About half of the meters are on each curve."""
    secret = keccak(f"phaseledger throwaway key/{seed}/{name}".encode())
    curve = Curve.P256 if secret[0] % 2 else Curve.SECP256K1
    # A leading zero byte keeps the secret below the order of either curve.
    return Actor(name, Key(secret), MeterSigner(curve, b"\0" + keccak(secret)[1:]))
