"""One market on one chain."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from phaseledger.node.chain import packing
from phaseledger.node.chain.base import Chain
from phaseledger.node.chain.calls import Batch, Call
from phaseledger.node.chain.deposits import DEPOSITS_PER_CHUNK, Credits, unpaid_chunks
from phaseledger.node.chain.dry_run import dry_run_plan
from phaseledger.node.chain.gas import RevertedError
from phaseledger.node.chain.plans import (
    PackedBook,
    RoundPlanner,
    needs_contract_2,
    quorum_signatures,
)
from phaseledger.node.chain.reader import MarketReader, deployed_version
from phaseledger.node.chain.replay import Members, Replay
from phaseledger.node.chain.sender import submit
from phaseledger.node.chain.state import Account, Kind, Phase, Sent, Step
from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.auction import Clearing
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.hashing import from_hex, keccak
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.records import canonical_json, record_hash
from phaseledger.settlement.signing import Key, Signature, parse_address
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Role, Terms
from phaseledger.settlement.units import Address, Hash, scaled

MEMBERS_PER_CHUNK = 500


class Market(MarketReader):
    """The writes to one market.

    Each write does what is still missing on chain and returns the transactions that it sent.

    With ``dry_run`` it sends nothing, and returns those that it would send.
    """

    _planner_class: type[RoundPlanner] = RoundPlanner

    @classmethod
    def attach(cls, chain: Chain, address: Address) -> "Market":
        """The market at this address, on whichever contract, once its code is known to be ours."""
        version = deployed_version(chain, parse_address(address))
        kinds: list[type[Market]] = [cls, Market, *Market.__subclasses__()]
        return next(kind for kind in kinds if kind.version == version)(chain, address)

    def enrol(self, operator: Key, members: Members, *, dry_run: bool = False) -> Sent:
        """Enrol those who are new. A member's key changes only with ``accept_meter_key``."""
        wanted = {parse_address(member): key for member, key in members.items()}
        batch = Batch()

        def plan(replay: Replay) -> list[Call]:
            known = replay.members(None)
            for member, key in wanted.items():
                if key and known.get(member, key) != key:
                    raise RefusedError(
                        f"{member} is enrolled without that meter key, and has to accept it. "
                        "Propose it with `rotate --member`."
                    )
            entries = [packing.pack_member(m, key) for m, key in wanted.items() if m not in known]
            return batch.calls(
                entries,
                MEMBERS_PER_CHUNK,
                lambda _, chunk: self._call(Step.ENROL, "enrol", b"".join(chunk)),
            )

        return self._write(operator, plan, dry_run)

    def propose_meter_key(
        self, operator: Key, member: Address, key: MeterKey, *, dry_run: bool = False
    ) -> Sent:
        """It replaces an earlier proposal, so proposing the present key withdraws that."""
        named = parse_address(member)
        call = self._call(Step.ENROL, "proposeMeterKey", packing.pack_member(named, key))

        def done(replay: Replay) -> bool:
            return key == replay.proposed_keys.get(named, replay.members(None).get(named))

        return self._unless(done, operator, call, dry_run)

    def accept_meter_key(self, member: Key, key: MeterKey, *, dry_run: bool = False) -> Sent:
        call = self._call(Step.ENROL, "acceptMeterKey", packing.pack_member(member.address, key))
        return self._unless(
            lambda replay: replay.members(None).get(member.address) == key, member, call, dry_run
        )

    def set_role(self, member: Key, role: Role, accepted: bool, *, dry_run: bool = False) -> Sent:
        """Accept or resign a party's role, for the rounds opened from now."""
        call = self._call(Step.ROLES, "setRole", list(Role).index(role), accepted)
        return self._unless(
            lambda replay: ((member.address, role) in replay.roles) == accepted,
            member,
            call,
            dry_run,
        )

    def fund(
        self, payer: Key, amounts: Mapping[Address, int], *, reference: str, dry_run: bool = False
    ) -> Sent:
        """On a local chain, mint test tokens and deposit them, once for each reference."""
        if not self.chain.is_local:
            raise RefusedError("Members are funded for free on a local test chain only.")
        return self._write(payer, self._depositing(payer, amounts, reference, mint=True), dry_run)

    def mint(self, payer: Key, to: Address, up_to: int, *, dry_run: bool = False) -> Sent:
        """Top a wallet up to this many test tokens."""
        return self._write(payer, lambda _: self._erc20.minting(to, up_to), dry_run)

    def deposit(
        self,
        payer: Key,
        amount: int,
        member: Address | None = None,
        *,
        reference: str,
        mint: bool = False,
        dry_run: bool = False,
    ) -> Sent:
        """Approve and deposit, once for each payer, member, amount and reference.

        With ``mint``, what the payer lacks of a test token is minted first.
        """
        check_amount(amount, least=1)
        plan = self._depositing(payer, {member or payer.address: amount}, reference, mint)
        return self._write(payer, plan, dry_run)

    def withdraw(self, member: Key, amount: int, *, reference: str, dry_run: bool = False) -> Sent:
        """Ask for money, once for each amount and reference.

        It is paid at once if no round is running, and otherwise by ``claim`` when those have ended.
        """
        check_amount(amount, least=1)
        memo = memo_of(Step.WITHDRAW, reference, amount)
        call = self._call(Step.WITHDRAW, "withdraw", amount, memo)

        def plan(replay: Replay) -> list[Call]:
            if (member.address, memo) in replay.used_memos:
                return []
            if risk := _joining_risk(replay, replay.account(member.address)):
                raise RefusedError(risk)
            return [call]

        return self._write(member, plan, dry_run)

    def withdrawal_risk(self, member: Address) -> str | None:
        """Why a further request would put an earlier one at risk, which ``withdraw`` refuses."""
        with self._replay() as replay:
            return _joining_risk(replay, replay.account(member))

    def claim(self, member: Key, *, dry_run: bool = False) -> Sent:
        """Take what was asked for. Payments in its way are finished, and overdue rounds voided."""

        def plan(replay: Replay) -> list[Call]:
            account = replay.account(member.address)
            if not account.leaving:
                return []
            endings = self._endings(replay, account.leaving_after)
            return [*endings, self._call(Step.WITHDRAW, "claim")]

        return self._write(member, plan, dry_run)

    def rotate_operator(self, owner: Key, operator: Address, *, dry_run: bool = False) -> Sent:
        successor = parse_address(operator)
        call = self._call(Step.ROLES, "appointOperator", successor)
        return self._unless(lambda replay: replay.operator == successor, owner, call, dry_run)

    def rotate_auditors(
        self,
        owner: Key,
        panel: Panel,
        endorsements: Iterable[Signature] = (),
        *,
        keys_lost: bool = False,
        dry_run: bool = False,
    ) -> Sent:
        """For rounds opened from now if a sitting quorum endorses it, otherwise in seven days.

        With ``keys_lost``, contract 2 opens no round until then.
        """
        given = list(endorsements)

        def plan(replay: Replay) -> list[Call]:
            sitting, newest = replay.sitting_panel(self.chain.now()), replay.appointments[-1]
            announced = not given and newest.keys_lost == keys_lost
            if newest.panel == panel and (sitting == panel or announced):
                return []
            signed = panel.hash(len(replay.appointments))
            joined = self._quorum(sitting, signed, given) if given else b""
            return [self._appointing(panel, joined, keys_lost)]

        return self._write(owner, plan, dry_run)

    def offer_ownership(self, owner: Key, successor: Address, *, dry_run: bool = False) -> Sent:
        named = parse_address(successor)
        call = self._call(Step.ROLES, "transferOwnership", named)
        return self._unless(
            lambda replay: named == (replay.named_successor or replay.owner), owner, call, dry_run
        )

    def accept_ownership(self, successor: Key, *, dry_run: bool = False) -> Sent:
        call = self._call(Step.ROLES, "acceptOwnership")
        return self._unless(
            lambda replay: replay.owner == successor.address, successor, call, dry_run
        )

    def retire(self, owner: Key, successor: Address, *, dry_run: bool = False) -> Sent:
        """For good, so that no round opens again. Members can still withdraw."""

        def plan(replay: Replay) -> list[Call]:
            if running := replay.running_through(len(replay.rounds)):
                raise RefusedError(f"Round {running[0].state.round} has to end first.")
            if replay.owner == NOBODY:
                return []
            renouncing = self._call(Step.ROLES, "renounceOwnership")
            if replay.operator == successor:
                return [renouncing]
            return [self._call(Step.ROLES, "appointOperator", successor), renouncing]

        return self._write(owner, plan, dry_run)

    def deposit_calls(self, member: Address, amount: int, memo: bytes) -> list[Call]:
        """With which a member's own wallet approves and deposits."""
        approvals = self._erc20.approving(member, self.vault, amount)
        return [*approvals, self._call(Step.DEPOSIT, "deposit", [member], [amount], memo)]

    def withdrawal_call(self, member: Address, amount: int, memo: bytes) -> Call:
        return self._call(Step.WITHDRAW, "withdraw", amount, memo)

    def claim_calls(self, member: Address) -> list[Call]:
        """For what is due now."""
        return [self._call(Step.WITHDRAW, "claim")] if self.claimable(member) else []

    def open_round(self, operator: Key, terms: Terms, *, dry_run: bool = False) -> Sent:
        """``terms.round`` is ``round_count() + 1``; ``settle_by`` is at most 30 days away."""
        if terms.token_decimals != self.decimals:
            raise RefusedError(
                f"The terms count in {terms.token_decimals} decimals, the token in {self.decimals}."
            )
        slots, terms_hash = terms.site.slots, record_hash(terms)
        times = (slots.start, slots.seconds, slots.count, terms.gate_closes_at, terms.settle_by)

        def plan(replay: Replay) -> list[Call]:
            if terms.round > len(replay.rounds):
                return [
                    self._call(Step.OPEN, "openRound", terms.round, from_hex(terms_hash), times)
                ]
            if replay.state(terms.round).terms_hash != terms_hash:
                raise RefusedError(f"Round {terms.round} was opened with other terms.")
            return []

        return self._write(operator, plan, dry_run)

    def send_direct(
        self, member: Key, message: SignedBid | Cancellation, *, dry_run: bool = False
    ) -> Sent:
        """Before the gate. The contract refuses a bid that is undeliverable or not backed."""
        return self._in_round(message.round, member, lambda plans: plans.direct(message), dry_run)

    def post_book(
        self,
        operator: Key,
        round: int,
        bids: Iterable[SignedBid],
        clearing: Clearing,
        cancellations: Iterable[Cancellation] = (),
        *,
        dry_run: bool = False,
    ) -> Sent:
        """After the gate; final once accepted.

        Of ``cancellations``, those that withdraw a direct bid are relayed first.
        """
        book, cancelled = PackedBook.of(bids, clearing, self._packed), list(cancellations)
        return self._in_round(round, operator, lambda plans: plans.book(book, cancelled), dry_run)

    def post_offers(
        self, operator: Key, round: int, offers: Iterable[SignedOffer], *, dry_run: bool = False
    ) -> Sent:
        """After the gate; final once accepted. A round can do without."""
        ordered = sorted(offers, key=lambda offer: (offer.member, offer.number))
        packed = [packing.pack_offer(offer) for offer in ordered]
        return self._in_round(round, operator, lambda plans: plans.offers(packed), dry_run)

    def commit(
        self, operator: Key, round: int, kind: Kind, record_hash: Hash, *, dry_run: bool = False
    ) -> Sent:
        """After the book (cancellations: after the gate). The same kind and hash is posted once."""
        return self.commit_all(operator, round, kind, [record_hash], dry_run=dry_run)

    def commit_all(
        self,
        operator: Key,
        round: int,
        kind: Kind,
        hashes: Sequence[Hash],
        *,
        dry_run: bool = False,
    ) -> Sent:
        return self._in_round(
            round, operator, lambda plans: plans.commitments(kind, hashes), dry_run
        )

    def post_meter_hashes(
        self,
        operator: Key,
        round: int,
        hashes: Iterable[tuple[Address, Hash]],
        *,
        dry_run: bool = False,
    ) -> Sent:
        """After the book. Posts those that the round does not have yet."""
        entries = [packing.pack_meter_hash(member, salted) for member, salted in hashes]
        return self._in_round(round, operator, lambda plans: plans.meter_hashes(entries), dry_run)

    def pay(
        self,
        sender: Key,
        outcome: Outcome,
        signatures: Iterable[Signature],
        *,
        dry_run: bool = False,
    ) -> Sent:
        """Anyone may send it, once all earlier rounds have ended."""
        panel = self.round(outcome.round).panel
        joined = self._quorum(panel, outcome.hash, signatures)
        return self._in_round(
            outcome.round, sender, lambda plans: plans.payment(outcome, joined), dry_run
        )

    def finish_payment(self, sender: Key, round: int, *, dry_run: bool = False) -> Sent:
        """Finish a round in phase ``PAYING`` from the chain's data alone."""
        return self._in_round(round, sender, lambda plans: plans.rest_of_payment(), dry_run)

    def void(
        self,
        sender: Key,
        round: int,
        signatures: Iterable[Signature] = (),
        *,
        dry_run: bool = False,
    ) -> Sent:
        """The operator at any time, anyone after ``settle_by``; never once payment is final.

        Only contract 2 goes by auditors' ``signatures``.
        """
        return self._in_round(round, sender, lambda plans: plans.voiding(), dry_run)

    def _depositing(
        self, payer: Key, amounts: Mapping[Address, int], reference: str, mint: bool
    ) -> Callable[[Replay], list[Call]]:
        credits = sorted((parse_address(member), amount) for member, amount in amounts.items())
        for _, amount in credits:
            check_amount(amount, least=0)
        batch = Batch()

        def memo(chunk: Credits) -> bytes:
            return memo_of(Step.DEPOSIT, reference, chunk)

        def depositing(chunk: Credits) -> Call:
            call = self._call(Step.DEPOSIT, "deposit", *zip(*chunk, strict=True), memo(chunk))
            return batch.splittable(call, len(chunk))

        def plan(replay: Replay) -> list[Call]:
            def is_paid(chunk: Credits) -> bool:
                return (payer.address, memo(chunk)) in replay.used_memos

            due = unpaid_chunks(credits, batch.size(DEPOSITS_PER_CHUNK), is_paid)
            if not due:
                return []
            # Checked here too, so that no approval is paid for in vain.
            if strangers := {member for member, _ in credits} - replay.members(None).keys():
                raise RefusedError(
                    f"{min(strangers)} is not a member. The operator enrols it first."
                )
            total = sum(amount for chunk in due for _, amount in chunk)
            if not mint:
                self._check_wallet(payer.address, total)
            return [
                *(self._erc20.minting(payer.address, total) if mint else []),
                *self._erc20.approving(payer.address, self.vault, total),
                *map(depositing, due),
            ]

        return plan

    def _check_wallet(self, payer: Address, amount: int) -> None:
        if (held := self.wallet_balance(payer)) < amount:
            raise RevertedError(
                f"{payer} holds {scaled(held, self.decimals):f} tokens, and the deposit is "
                f"{scaled(amount, self.decimals):f}."
            )

    def _endings(self, replay: Replay, through: int) -> list[Call]:
        """The calls that end all rounds up to this one, if anyone may send them by now."""
        calls = []
        for log in replay.running_through(through):
            if log.state.phase is Phase.PAYING:
                calls += self._planner_class(self.address, log).rest_of_payment()
            elif self.chain.now() > log.state.voidable_after:
                calls += self._planner_class(self.address, log).voiding()
            else:
                raise RefusedError(
                    f"Round {log.state.round} can still charge this money. Claim it when that "
                    f"round has ended, or after {iso_time(log.state.voidable_after)}."
                )
        return calls

    def _appointing(self, panel: Panel, endorsement: bytes, keys_lost: bool) -> Call:
        if keys_lost:
            raise needs_contract_2("Halting rounds for lost keys")
        return self._call(Step.ROLES, "appointPanel", panel.auditors, panel.quorum, endorsement)

    def _quorum(self, panel: Panel, struct_hash: Hash, signatures: Iterable[Signature]) -> bytes:
        return quorum_signatures(panel, self.domain.digest(struct_hash), signatures)

    def _packed(self, signed: SignedBid) -> bytes:
        if signed.number:
            raise needs_contract_2("A second order")
        return packing.pack_bid(signed)

    def _call(self, step: Step, function: str, *arguments: object) -> Call:
        return Call(step, self.address, self._abi.encode(function, *arguments))

    def _unless(self, done: Callable[[Replay], bool], key: Key, call: Call, dry_run: bool) -> Sent:
        return self._write(key, lambda replay: [] if done(replay) else [call], dry_run)

    def _in_round(
        self, round: int, key: Key, plan: Callable[[RoundPlanner], list[Call]], dry_run: bool
    ) -> Sent:
        batch = Batch()

        def missing(replay: Replay) -> list[Call]:
            return plan(self._planner_class(self.address, replay.round(round), batch))

        return self._write(key, missing, dry_run)

    def _write(self, key: Key, plan: Callable[[Replay], list[Call]], dry_run: bool) -> Sent:
        def missing() -> list[Call]:
            with self._replay() as replay:
                return plan(replay)

        if dry_run:
            return dry_run_plan(self.chain, key.address, missing)
        return submit(self.chain, key, missing)


def _joining_risk(replay: Replay, account: Account) -> str | None:
    """Contract 1 joins a request to one that waits, which later rounds can then charge too."""
    if not (account.leaving and replay.running_through(account.leaving_after)):
        return None
    known = replay.state(account.leaving_after).panel
    for log in replay.running_through(len(replay.rounds)):
        if log.state.round > account.leaving_after and log.state.panel != known:
            return (
                f"This would let the new auditors of round {log.state.round} charge the money "
                "that you asked for earlier. Claim that first."
            )
    return None


def memo_of(step: Step, reference: str, content: object) -> bytes:
    return keccak(canonical_json([step, reference, content]))


def check_amount(amount: int, least: int) -> None:
    if not least <= amount < 2**127:
        raise InputError(f"{amount} base units is out of range", "Give a positive amount.")
