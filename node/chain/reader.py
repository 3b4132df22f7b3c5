"""What can be read of one market. Threads may share it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from phaseledger.contracts import market_version
from phaseledger.node.chain.abi import MARKET, created_address
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.erc20 import Token, view
from phaseledger.node.chain.events import EventLog
from phaseledger.node.chain.history import Historian
from phaseledger.node.chain.replay import Members, Replay
from phaseledger.node.chain.state import Account, Appointment, Roles, RoundHistory, RoundState
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain, parse_address
from phaseledger.settlement.units import Address


class MarketReader:
    """Reads are as at the newest block, and fetch only the events that are new since the last."""

    def __init__(self, chain: Chain, address: Address) -> None:
        self.chain = chain
        self.address: Address = parse_address(address)
        self.domain = Domain(chain.chain_id, self.address)
        self._check_code()
        self.token: Address = view(chain, self.address, MARKET, "token")
        self.decimals: int = view(chain, self.address, MARKET, "decimals")
        self.deployment_block: int = view(chain, self.address, MARKET, "deploymentBlock")
        self._erc20 = Token(chain, self.token)
        self._lock = threading.RLock()
        self._events = EventLog(chain, self.address, self.deployment_block)
        self._replayed = Replay()
        self._replayed_events = 0
        self._historian = Historian(chain)
        self._check_creation()

    @classmethod
    def attach(cls, chain: Chain, address: Address) -> Self:
        """The market at this address, once its code is known to be ours."""
        return cls(chain, address)

    def operator(self) -> Address:
        with self._replay() as replay:
            return replay.operator

    def owner(self) -> Address:
        """Who appoints the operator and the auditors."""
        with self._replay() as replay:
            return replay.owner

    def panel(self) -> Panel:
        """The panel of a round opened now."""
        with self._replay() as replay:
            return replay.sitting_panel(self.chain.now())

    def announced_panel(self) -> Appointment | None:
        """A panel still under notice. A member who distrusts it withdraws before it sits."""
        with self._replay() as replay:
            newest = replay.appointments[-1]
            return newest if newest.sits_from > self.chain.now() else None

    def next_panel_number(self) -> int:
        """What ``Panel.endorse`` signs."""
        with self._replay() as replay:
            return len(replay.appointments)

    def round_count(self) -> int:
        """Rounds are numbered from 1 to this."""
        with self._replay() as replay:
            return len(replay.rounds)

    def running_rounds(self) -> list[int]:
        """Those neither settled nor void, oldest first."""
        with self._replay() as replay:
            return [log.state.round for log in replay.running_through(len(replay.rounds))]

    def round(self, round: int) -> RoundState:
        """Refused if there is no such round."""
        with self._replay() as replay:
            return replay.round(round).state

    def members(self, round: int | None = None) -> Members:
        """Those enrolled before the round's gate closes, or all, with their meter keys.

        A round goes by the key that a member had when it opened. For a member that had none, its
        first key counts if that was set before the gate closed.
        """
        with self._replay() as replay:
            return replay.members(round)

    def proposed_meter_key(self, member: Address) -> MeterKey | None:
        """Another key that the operator has proposed. It counts for nothing until accepted."""
        with self._replay() as replay:
            key = replay.proposed_keys.get(member)
            return None if key == replay.members(None).get(member) else key

    def roles(self) -> Roles:
        """Who has agreed to be the CSO, the grid or the DSO of a round opened now."""
        with self._replay() as replay:
            return replay.roles

    def account(self, member: Address, block: int | None = None) -> Account:
        """A deposit, now or after a past block; ``.chargeable_by(round)`` is what backs a bid."""
        with self._replay(block) as replay:
            return replay.account(member, block)

    def funds(self, round: int, block: int | None = None) -> dict[Address, int]:
        """What the round can charge each of its members, now or after a past block.

        From when all earlier rounds have ended until this one is paid, it never shrinks.
        """
        with self._replay(block) as replay:
            return {
                member: replay.account(member, block).chargeable_by(round)
                for member in replay.members(round)
            }

    def claimable(self, member: Address) -> int:
        with self._replay() as replay:
            account = replay.account(member)
            return 0 if replay.running_through(account.leaving_after) else account.leaving

    def wallet_balance(self, address: Address) -> int:
        """Tokens held outside the market."""
        return self._erc20.balance(address)

    def direct_messages(self, round: int) -> dict[Address, SignedBid | Cancellation]:
        """Each member's standing message on chain. It beats an off-chain one of the same nonce."""
        with self._replay() as replay:
            return dict(replay.round(round).direct)

    def history(self, round: int) -> RoundHistory:
        with self._replay() as replay:
            return self._historian.history(replay.round(round), self._events.block)

    @contextmanager
    def _replay(self, block: int | None = None) -> Iterator[Replay]:
        """The replay, up to date and at least as far as ``block``."""
        with self._lock:
            if block is not None and block > self._events.block:
                self.chain.head(fresh=True)
            if self._events.update() < self._replayed_events:
                self._replayed, self._replayed_events = Replay(), 0
            for event in self._events.events[self._replayed_events :]:
                self._replayed.apply(event)
                self._replayed_events += 1
            if not self._replayed.appointments:
                raise RefusedError(
                    f"The node has no events of the deployment of {self.address}. "
                    "Use a node that keeps old logs."
                )
            if block is not None and not 0 <= block <= self._events.block:
                raise RefusedError(f"The chain has no block {block}.")
            yield self._replayed

    def _check_code(self) -> None:
        where = f"{self.address} on chain {self.chain.chain_id}"
        if not (code := self.chain.code(self.address)):
            raise RefusedError(f"There is no contract at {where}. Check the address and the chain.")
        if market_version(code) is None:
            raise RefusedError(f"The code at {where} is not that of this release's market.")

    def _check_creation(self) -> None:
        """Another constructor could leave the same code, and balances that no event shows."""
        with self._replay():
            first = self._events.events[0]
        block = self.chain.request("eth_getBlockByNumber", hex(first.block), True) or {}
        if not any(
            sent.get("to") is None
            and created_address(sent["from"], int(sent["nonce"], 16)) == self.address
            and from_hex(sent["input"]).startswith(MARKET.compiled.bytecode)
            for sent in block.get("transactions", ())
        ):
            raise RefusedError(
                f"The contract at {self.address} was not deployed by this release's constructor."
            )
