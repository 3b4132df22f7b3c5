"""Who may read which record. The operator's node and the auditors' nodes go by the same rules."""

from collections.abc import Callable
from typing import Any

from phaseledger.node.chain import RoundHistory
from phaseledger.node.rounds.ledger import PUBLIC_KINDS, Ledger
from phaseledger.node.store.records import RecordError
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.records import record_fields
from phaseledger.settlement.signing import Signature, recover
from phaseledger.settlement.units import Address, Hash

_MISSING = "This node has no such record."


class DeniedError(Exception):
    """A record that this reader does not get."""


class NoSuchRecordError(DeniedError):
    """The node has no such record, or has not published it."""


class AnonymousError(DeniedError):
    """The record is private, and the reader has not said who it is."""


class Access:
    """Hands out records to those who may read them.

    ``proposed`` gives the hash of the result that is proposed for a round, if one is.
    """

    def __init__(self, ledger: Ledger, proposed: Callable[[int], Hash | None]) -> None:
        self._ledger, self._proposed = ledger, proposed

    def record(self, record: Hash, reader: Address | None) -> bytes:
        """A damaged record could be anyone's, so only auditors get to see it."""
        try:
            data = self._ledger.records.fetch(record)
        except RecordError:
            raise NoSuchRecordError(_MISSING) from None
        fields = _fields(data) if hash_of(data) == record else {}
        if fields.get("kind") not in PUBLIC_KINDS:
            self.check_private(fields.get("account") or fields.get("member"), reader)
        elif not self._is_published(record, fields):
            raise NoSuchRecordError(_MISSING)
        return data

    def check_private(self, owner: Address | None, reader: Address | None) -> None:
        if reader is None:
            raise AnonymousError("This is for its owner and the auditors. Sign in first.")
        market = self._ledger.market
        if reader != owner and reader != market.operator() and not self.is_auditor(reader):
            raise DeniedError("This is for its owner and the auditors.")

    def speaks_for(self, account: Address, digest: bytes, signature: Signature) -> bool:
        """Whether a signature that is not by the account's own key signs it in.

        A key that was given for bidding never acts as the operator or as an auditor.
        """
        market = self._ledger.market
        if market.wallet_signed(account, digest, signature):
            return True
        if account == market.operator() or self.is_auditor(account):
            return False
        held, key = market.membership(account), recover(digest, signature)
        if held.has_device(key, market.chain.now() + 1):
            return True
        rescuer = held.recovery
        return bool(
            rescuer and (key == rescuer or market.wallet_signed(rescuer, digest, signature))
        )

    def is_auditor(self, account: Address) -> bool:
        """A sitting auditor, or one that has a running round to sign.

        It sees past rounds too, since a round rests on earlier readings and arrears.
        """
        market = self._ledger.market
        return account in market.panel().auditors or any(
            account in market.round(number).panel.auditors for number in self._ledger.running()
        )

    def _is_published(self, record: Hash, fields: dict[str, Any]) -> bool:
        ledger = self._ledger
        if ledger.market.version > 1 and record in ledger.inheritance().records:
            return True
        if fields["kind"] == FeederRecord.KIND:
            services = (ledger.terms(number).flexibility for number in reversed(ledger.rounds()))
            return any(service and service.feeder == record for service in services)
        if (round := fields.get("round", 0)) not in ledger.rounds():
            return False
        return record == self._proposed(round) or record in _named(ledger.market.history(round))


def _fields(data: bytes) -> dict[str, Any]:
    """An auditor keeps what a false operator committed to, which may be anything."""
    try:
        fields = record_fields(data)
    except InputError:
        return {}
    return fields if isinstance(fields.get("kind"), str) else {}


def _named(history: RoundHistory) -> set[Hash]:
    paid = [history.outcome.result_hash] if history.outcome else []
    return {history.state.terms_hash, *(entry.hash for entry in history.commitments), *paid}
