"""What can be read of one market. Threads may share it."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from phaseledger.contracts import market_version
from phaseledger.node.chain.abi import MARKET, Abi
from phaseledger.node.chain.agreement import differences
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.erc20 import Token, view
from phaseledger.node.chain.history import Historian
from phaseledger.node.chain.index import Doubt, EventIndex
from phaseledger.node.chain.origin import creation_in, first_block
from phaseledger.node.chain.replay import Members, Replay
from phaseledger.node.chain.state import (
    Account,
    Appointment,
    Membership,
    Movement,
    Roles,
    RoundFigures,
    RoundHistory,
    RoundState,
)
from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.signing import Domain, Signature, parse_address, recover
from phaseledger.settlement.units import Address, Hash

# A market deployed a moment ago may not have reached the server that is asked.
CODE_LOOKS = 3
_NO_MEMBERSHIP = Membership()


class MarketReader:
    """Reads are as at the newest block, and fetch only the events that are new since the last."""

    version = 1
    _abi: Abi = MARKET
    _replay_class: type[Replay] = Replay
    _historian_class: type[Historian] = Historian

    def __init__(self, chain: Chain, address: Address) -> None:
        self.chain = chain
        self.address: Address = parse_address(address)
        self.domain = Domain(chain.chain_id, self.address)
        self._check_code()
        self.token: Address = view(chain, self.address, self._abi, "token")
        self.decimals: int = view(chain, self.address, self._abi, "decimals")
        self._erc20 = Token(chain, self.token)
        self._lock = threading.RLock()
        self._historian = self._historian_class(chain)
        self._index = EventIndex(
            chain, self._sources(), self._replay_class, self._first_block, self._disagreement
        )
        with self._replay() as replay:
            self.deployment_block: int = replay.first_block or 0
        self._check_creation()

    @property
    def vault(self) -> Address:
        """The contract that holds the tokens."""
        return self.address

    def contracts(self) -> dict[str, Address]:
        """The market's contracts by their jobs."""
        return {"market": self.address}

    def predecessor(self) -> Address | None:
        """The market that this one continues."""
        return None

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

    def first_panel(self) -> Panel:
        with self._replay() as replay:
            return replay.appointments[0].panel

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
            return replay.state(round)

    def round_states(self) -> list[RoundState]:
        with self._replay() as replay:
            return [replay.state(round) for round in range(1, len(replay.rounds) + 1)]

    def figures(self, round: int) -> RoundFigures:
        """Unlike ``history`` it fetches no transaction, so it suits many rounds."""
        with self._replay() as replay:
            log = replay.round(round)
            book, fixed = log.accepted_book, log.fixed_outcome
            volume_wh = book.fields["volumeWh"] if book else 0
            return RoundFigures(
                bids=sum(chunk.fields["count"] for chunk in log.bid_chunks) if book else None,
                price_micro=book.fields["price"] if book and volume_wh else None,
                volume_wh=volume_wh,
                outcome=log.outcome(),
                paid_in=fixed.transaction if fixed else None,
            )

    def members(self, round: int | None = None) -> Members:
        """Those enrolled before the round's gate closes, or all, with their meter keys.

        A round goes by the key that a member had when it opened. For a member that had none, its
        first key counts if that was set before the gate closed.
        """
        with self._replay() as replay:
            return replay.members(round)

    def membership(self, member: Address) -> Membership:
        with self._replay() as replay:
            return replay.memberships.get(member, _NO_MEMBERSHIP)

    def memberships(self) -> dict[Address, Membership]:
        with self._replay() as replay:
            return dict(replay.memberships)

    def signer_among(
        self, accounts: Sequence[Address], struct_hash: Hash, signature: Signature
    ) -> Address | None:
        """Whose signature this is. On contract 2 that may be a contract wallet's, as of now."""
        return next(iter(self._signers(accounts, struct_hash, signature)), None)

    def signatures_of(
        self, accounts: Sequence[Address], struct_hash: Hash, signatures: Iterable[Signature]
    ) -> dict[Address, Signature]:
        """One for each account that signed. A wallet may claim another's, which counts for both."""
        return {
            account: signature
            for signature in signatures
            for account in self._signers(accounts, struct_hash, signature)
        }

    def _signers(
        self, accounts: Sequence[Address], struct_hash: Hash, signature: Signature
    ) -> list[Address]:
        digest = self.domain.digest(struct_hash)
        if (signer := recover(digest, signature)) and signer in accounts:
            return [signer]
        return [each for each in accounts if self.wallet_signed(each, digest, signature)]

    def wallet_signed(self, account: Address, digest: bytes, signature: Signature) -> bool:
        """Whether a contract wallet takes this for its signature now. Contract 1 knows none."""
        return False

    def outcome_of(
        self,
        round: int,
        transcript: Hash,
        result: Hash,
        root: Hash,
        received: Mapping[Address, int],
    ) -> Outcome:
        """The outcome in the form that this contract pays."""
        return Outcome.of(round, transcript, result, root, received)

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
            running = replay.running_through(len(replay.rounds))
            oldest = running[0].state.round if running else len(replay.rounds) + 1
            return account.balance - account.chargeable_by(oldest)

    def movements(self, member: Address) -> list[Movement]:
        """The member's deposits and the withdrawals that were paid, oldest first."""
        with self._replay() as replay:
            return list(replay.movements.get(member, ()))

    def wallet_balance(self, address: Address) -> int:
        """Tokens held outside the market."""
        return self._erc20.balance(address)

    def direct_messages(self, round: int) -> dict[str, SignedBid | Cancellation]:
        """Each order's last message on chain. It beats an off-chain one of the same nonce."""
        with self._replay() as replay:
            return dict(replay.round(round).direct)

    def history(self, round: int) -> RoundHistory:
        with self._replay() as replay:
            return self._historian.history(replay.round(round), self._index.block)

    @contextmanager
    def _replay(self, block: int | None = None) -> Iterator[Replay]:
        """The replay, up to date and at least as far as ``block``."""
        with self._lock:
            if block is not None and block > self._index.block:
                self.chain.head(fresh=True)
            replay = self._index.current()
            if block is not None and not 0 <= block <= self._index.block:
                raise RefusedError(f"The chain has no block {block}.")
            yield replay

    def _sources(self) -> Mapping[Address, Abi]:
        """The contracts whose events make up the market."""
        return {self.address: self._abi}

    def _first_block(self) -> int:
        stated = view(self.chain, self.address, self._abi, "deploymentBlock")
        return first_block(self.chain, self.address, stated)

    def _disagreement(self, replay: Replay, doubt: Doubt) -> str | None:
        return next(differences(self.chain, self.address, self.token, replay, doubt), None)

    def _check_code(self) -> None:
        if (found := deployed_version(self.chain, self.address)) != self.version:
            raise RefusedError(f"{self.address} is contract {found}. Use `Market.attach`.")

    def _check_creation(self) -> None:
        """Another constructor could leave the same code, and balances that no event shows."""
        creation = creation_in(self.chain, self.address, self.deployment_block) or b""
        if not creation.startswith(self._abi.compiled.bytecode):
            raise RefusedError(
                f"The contract at {self.address} was not deployed by this release's constructor."
            )


def deployed_version(chain: Chain, address: Address) -> int:
    """Which contract is at this address. It is refused if that is none of ours."""
    where = f"{address} on chain {chain.chain_id}"
    for _ in chain.retry.attempts(1 if chain.is_local else CODE_LOOKS):
        chain.head(fresh=True)
        if code := chain.code(address):
            break
    else:
        raise RefusedError(f"There is no contract at {where}. Check the address and the chain.")
    if (version := market_version(code)) is None:
        raise RefusedError(f"The code at {where} is not that of this release's market.")
    return version
