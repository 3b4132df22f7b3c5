"""One market on contract 2."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from random import SystemRandom

from phaseledger.node.chain.abi import Abi
from phaseledger.node.chain.calls import Call
from phaseledger.node.chain.erc20 import view
from phaseledger.node.chain.gas import RevertedError, estimate
from phaseledger.node.chain.history import Historian
from phaseledger.node.chain.index import Doubt
from phaseledger.node.chain.market import Market, check_amount
from phaseledger.node.chain.plans import too_few
from phaseledger.node.chain.replay import Replay
from phaseledger.node.chain.state import Sent, Step
from phaseledger.node.chain.v2 import entries, parts, permits, relaying
from phaseledger.node.chain.v2.agreement import differences
from phaseledger.node.chain.v2.plans import RoundPlanner2, direct_call
from phaseledger.node.chain.v2.replay import Replay2
from phaseledger.node.chain.v2.wallets import MAX_WALLET_GAS, is_valid_signature
from phaseledger.settlement.attestation import Deputation, Outcome, Panel, Voiding
from phaseledger.settlement.consents import (
    NOBODY,
    Consent,
    Deposit,
    MeterKeyChange,
    RoleChange,
    Withdrawal,
)
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.hashing import from_hex, to_hash
from phaseledger.settlement.messages import Cancellation, SignedBid
from phaseledger.settlement.meter_keys import MeterKey
from phaseledger.settlement.orders import StandingCancellation
from phaseledger.settlement.signing import UNSIGNED, Key, Signature, parse_address, recover
from phaseledger.settlement.terms import Role
from phaseledger.settlement.units import Address, Hash


class _Historian2(Historian):
    _abi = parts.BOOKS
    _unpack = staticmethod(entries.unpack_entries)


class Market2(Market):
    """A market on contract 2, which also takes what members sign and others send."""

    version = 2
    _abi = parts.COUNCIL
    _replay_class = Replay2
    _historian_class = _Historian2
    _planner_class = RoundPlanner2

    @property
    def vault(self) -> Address:
        return parts.addresses(self.address)[parts.VAULT]

    def contracts(self) -> dict[str, Address]:
        names = ("market", "members", "vault", "rounds", "inbox", "books")
        return dict(zip(names, parts.addresses(self.address).values(), strict=True))

    def predecessor(self) -> Address | None:
        earlier: Address = view(self.chain, self.address, self._abi, "predecessor")
        return None if earlier == NOBODY else earlier

    def wallet_signed(self, account: Address, digest: bytes, signature: Signature) -> bool:
        return is_valid_signature(self.chain, account, digest, signature)

    def outcome_of(
        self,
        round: int,
        transcript: Hash,
        result: Hash,
        root: Hash,
        received: Mapping[Address, int],
    ) -> Outcome:
        outcome = super().outcome_of(round, transcript, result, root, received)
        return outcome.numbered({p.account: self._number(p.account) for p in outcome.payments})

    def call_of(self, message: Consent | SignedBid | Cancellation | StandingCancellation) -> Call:
        """The call with which a wallet sends this itself. Then it needs no signature."""
        if isinstance(message, Consent):
            return relaying.call_of(self.address, message)
        if isinstance(message, StandingCancellation):
            named = message.member, message.number, message.nonce, from_hex(message.signature)
            return self._call(Step.DIRECT, "endStandingOrders", *named)
        return direct_call(self.address, message)

    def is_done(self, consent: Consent) -> bool:
        """Whether what it asks for holds already."""
        with self._replay() as replay:
            return relaying.is_done(replay, consent)

    def permit_for(self, deposit: Deposit) -> permits.Permit | None:
        """What else the member must sign, unless the vault has the allowance."""
        return permits.permit_for(self._erc20, self.domain, deposit)

    def permitted(self, deposit: Deposit, wallet: Key) -> Deposit:
        """The deposit, with a permit if it needs one."""
        permit = self.permit_for(deposit)
        return replace(deposit, permit=wallet.sign(permit.digest)) if permit else deposit

    def relay(self, sender: Key, consent: Consent, *, dry_run: bool = False) -> Sent:
        """Send a member's consent at the sender's cost. Only the operator can send a ``Join``."""
        call = self.call_of(consent)

        def plan(replay: Replay) -> list[Call]:
            if relaying.is_done(replay, consent):
                return []
            calls = [call]
            if isinstance(consent, Deposit):
                self._check_wallet(consent.member, consent.amount)
                short = self._erc20.allowance(consent.member, self.vault) < consent.amount
                if short and consent.permit != UNSIGNED:
                    calls.insert(0, permits.permitting(self._erc20, self.vault, consent))
            if sender.address != consent.member and self._is_wallet_word(consent):
                needed = estimate(self.chain, sender.address, calls[0], self.chain.trial_tag())
                if needed > MAX_WALLET_GAS:
                    raise RevertedError(f"The wallet's signature costs {needed:,} gas to check.")
            return calls

        return self._write(sender, plan, dry_run)

    def accept_meter_key(self, member: Key, key: MeterKey, *, dry_run: bool = False) -> Sent:
        return self.relay(member, MeterKeyChange(member.address, key), dry_run=dry_run)

    def set_role(self, member: Key, role: Role, accepted: bool, *, dry_run: bool = False) -> Sent:
        return self.relay(member, RoleChange(member.address, role, accepted), dry_run=dry_run)

    def withdraw(self, member: Key, amount: int, *, reference: str, dry_run: bool = False) -> Sent:
        check_amount(amount, least=1)
        request = relaying.withdrawal_of(member.address, amount, member.address, reference)
        return self.relay(member, request, dry_run=dry_run)

    def claim(self, member: Key, *, dry_run: bool = False) -> Sent:
        return self.claim_for(member, member.address, dry_run=dry_run)

    def claim_for(self, sender: Key, member: Address, *, dry_run: bool = False) -> Sent:
        """Have each request paid that can be by now. It is refused if all of them must wait."""
        began_with = self.account(member).requests

        def plan(replay: Replay) -> list[Call]:
            requests = replay.account(member).requests
            if not requests:
                return []
            first = min(requests, key=lambda request: request.after_round)
            try:
                endings = self._endings(replay, first.after_round)
            except RefusedError:
                if len(requests) < len(began_with):
                    return []
                raise
            due = [each for each in requests if each.after_round == first.after_round]
            return endings + [self._call(Step.WITHDRAW, "claim", member, r.place) for r in due]

        return self._write(sender, plan, dry_run)

    def withdrawal_call(self, member: Address, amount: int, memo: bytes) -> Call:
        return self.call_of(Withdrawal(member, amount, to_hash(memo), member))

    def claim_calls(self, member: Address) -> list[Call]:
        """Those for the requests whose rounds have ended, which anyone may send."""
        ended = min(self.running_rounds(), default=self.round_count() + 1) - 1
        due = [each for each in self.account(member).requests if each.after_round <= ended]
        return [self._call(Step.WITHDRAW, "claim", member, each.place) for each in due]

    def suspend(
        self, operator: Key, member: Address, suspended: bool = True, *, dry_run: bool = False
    ) -> Sent:
        """Bar a member from the rounds opened from now on, or lift that. It can still withdraw."""
        named = parse_address(member)
        self._number(named)
        call = self._call(Step.ENROL, "suspend", named, suspended)
        return self._unless(
            lambda replay: replay.memberships[named].suspended == suspended, operator, call, dry_run
        )

    def end_standing_orders(
        self, sender: Key, ending: StandingCancellation, *, dry_run: bool = False
    ) -> Sent:
        """On chain, where the operator cannot ignore it."""
        self._number(ending.member)

        def done(replay: Replay) -> bool:
            return replay.memberships[ending.member].ended_below(ending.number) >= ending.nonce

        return self._unless(done, sender, self.call_of(ending), dry_run)

    def void(
        self,
        sender: Key,
        round: int,
        signatures: Iterable[Signature] = (),
        *,
        dry_run: bool = False,
    ) -> Sent:
        """The operator before delivery; anyone with a quorum's signatures, or after the grace."""
        attestation, given = b"", list(signatures)
        if given:
            attestation = self._quorum(self.round(round).panel, Voiding(round).hash, given)

        def plan(replay: Replay) -> list[Call]:
            return RoundPlanner2(self.address, replay.round(round)).voiding(attestation)

        return self._write(sender, plan, dry_run)

    def appoint_deputy(
        self,
        sender: Key,
        deputation: Deputation,
        signatures: Iterable[Signature],
        *,
        dry_run: bool = False,
    ) -> Sent:
        """On a quorum's word, let another key take the operator's steps in one round."""
        round = deputation.round
        attestation = self._quorum(self.round(round).panel, deputation.hash, signatures)
        call = self._call(Step.ROLES, "appointDeputy", round, deputation.deputy, attestation)
        return self._unless(
            lambda replay: replay.state(round).deputies > deputation.number, sender, call, dry_run
        )

    def _appointing(self, panel: Panel, endorsement: bytes, keys_lost: bool) -> Call:
        named = panel.auditors, panel.quorum, endorsement, keys_lost
        return self._call(Step.ROLES, "appointPanel", *named)

    def _quorum(self, panel: Panel, struct_hash: Hash, signatures: Iterable[Signature]) -> bytes:
        """Keys before wallets, whose code can say yes when asked and no in the transaction.

        Those that the quorum needs are drawn by lot, so that none can spoil every attempt.
        """
        found = self.signatures_of(panel.auditors, struct_hash, signatures)
        digest = self.domain.digest(struct_hash)
        signers = [auditor for auditor in panel.auditors if auditor in found]
        if len(signers) < panel.quorum:
            raise too_few(panel, len(signers))
        keys = [auditor for auditor in signers if recover(digest, found[auditor]) == auditor]
        wallets = [auditor for auditor in signers if auditor not in keys]
        chosen = keys + SystemRandom().sample(wallets, max(0, panel.quorum - len(keys)))
        return entries.pack_attestation(panel, {auditor: found[auditor] for auditor in chosen})

    def _packed(self, signed: SignedBid) -> bytes:
        has_devices = bool(self.membership(signed.member).devices)
        return entries.pack_entry(
            signed, has_devices and signed.signer(self.domain) != signed.member
        )

    def _is_wallet_word(self, consent: Consent) -> bool:
        controllers = consent.member, self.membership(consent.member).recovery
        return any(account and self.chain.code(account) for account in controllers)

    def _number(self, member: Address) -> int:
        if not (number := self.membership(member).number):
            raise RefusedError(f"{member} is not a member.")
        return number

    def _call(self, step: Step, function: str, *arguments: object) -> Call:
        return parts.call(self.address, step, function, *arguments)

    def _sources(self) -> Mapping[Address, Abi]:
        return {address: abi for abi, address in parts.addresses(self.address).items()}

    def _disagreement(self, replay: Replay, doubt: Doubt) -> str | None:
        assert isinstance(replay, Replay2)
        return next(differences(self.chain, self.address, replay, doubt), None)

    def _check_code(self) -> None:
        """The market creates only the parts whose hashes it was given."""
        super()._check_code()
        if view(self.chain, self.address, self._abi, "partsHash") != parts.parts_hash():
            raise RefusedError(f"The parts of {self.address} are not those of this release.")
        if not self.chain.code(parts.addresses(self.address)[parts.BOOKS]):
            raise RefusedError(
                f"The deployment of {self.address} was cut short. Run `deploy` again to finish it."
            )
