"""The browsers that may sign in as the operator, whose own key never enters one.

A one-time code lets a browser register a key of its own. That key opens sessions at this node, and
means nothing to the contract. Only a code's hash is kept.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

from pydantic import TypeAdapter

from phaseledger.node.store.state import NodeState
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.units import Address

CODE_SECONDS = 15 * 60
USUAL_DAYS = 30
LINK_PATH = "/#/operator/"

_NO_ROUND, _PASSES, _URL = 0, "operator's browsers", "node's address"


@dataclass(frozen=True)
class Pass:
    """It is a code until a browser's ``key`` takes it, and then lasts ``days``."""

    operator: Address
    code_hash: str
    days: int
    expires_at: int
    key: Address | None = None


_STORED = TypeAdapter(list[Pass])


class Browsers:
    """They are on disk, so a command beside the running node can add and end them."""

    def __init__(
        self, state: NodeState, operator: Address, clock: Callable[[], float] = time.time
    ) -> None:
        self._state, self._operator, self._clock = state, operator, clock

    @property
    def url(self) -> str | None:
        """Where the node was last served."""
        return self._state.decision(_NO_ROUND, _URL)

    def note_url(self, url: str) -> None:
        self._state.revise(_NO_ROUND, _URL, url)

    def new_code(self, days: int = USUAL_DAYS) -> str:
        code, expires_at = secrets.token_urlsafe(24), int(self._clock()) + CODE_SECONDS
        with self._state.transaction():
            self._keep([*self._valid(), Pass(self._operator, _hash(code), days, expires_at)])
        return code

    def redeem(self, code: str, key: Address) -> Pass | None:
        """None unless the code is valid and unused. The key that took it may ask again."""
        with self._state.transaction():
            passes = self._valid()
            found = next((each for each in passes if each.code_hash == _hash(code)), None)
            if found is None or found.key is not None:
                return found if found and found.key == key else None
            expires_at = int(self._clock()) + found.days * 86_400
            taken = Pass(found.operator, found.code_hash, found.days, expires_at, key)
            self._keep([*(each for each in passes if each != found), taken])
            return taken

    def keys(self) -> set[Address]:
        return {each.key for each in self._valid() if each.key}

    def end(self, key: Address | None = None) -> int:
        """End one browser's pass, or all passes and codes. Returns how many browsers that was."""
        with self._state.transaction():
            before = self.keys()
            self._keep([each for each in self._valid() if key not in (None, each.key)])
            return len(before - self.keys())

    def _valid(self) -> list[Pass]:
        passes = _STORED.validate_json(self._state.decision(_NO_ROUND, _PASSES) or "[]")
        return [p for p in passes if p.operator == self._operator and self._clock() < p.expires_at]

    def _keep(self, passes: list[Pass]) -> None:
        self._state.revise(_NO_ROUND, _PASSES, _STORED.dump_json(passes).decode())


def _hash(code: str) -> str:
    return hash_of(code.encode())
