"""The accounts whose keys the operator holds itself: parties, auditors, and the plan's drivers."""

from dataclasses import dataclass

from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.signing import Key

KEYS = "keys"  # The folder in a market directory that ``init`` makes.
OPERATOR_KEY, HOUSE_KEY, PASSWORD = "operator.json", "house.json", "password"
MOST_AUDITORS = 9


@dataclass(frozen=True)
class House:
    """Every such key follows from one secret, so one keystore is the whole backup.

    Keys are by name, without regard to case. A driver who is renamed has a new account.
    """

    secret: bytes

    def __repr__(self) -> str:
        return "House()"

    def member(self, name: str) -> Key:
        return self._key(f"member/{name.casefold()}")

    def auditors(self, count: int = MOST_AUDITORS) -> list[Key]:
        return [self._key(f"auditor/{seat}") for seat in range(1, count + 1)]

    def _key(self, path: str) -> Key:
        # A leading zero byte keeps the secret below the curve's order.
        return Key(b"\0" + keccak(self.secret + f"/phaseledger house/{path}".encode())[1:])
