"""What a market takes over from the one that it continues."""

from dataclasses import dataclass

from phaseledger.node.chain import Market, Phase
from phaseledger.node.store.records import RecordSource, load
from phaseledger.settlement.consents import NOBODY
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import Carry, Result
from phaseledger.settlement.rulebook2.statements import Carry2, Debt
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.units import Hash


@dataclass(frozen=True)
class Inheritance:
    """The debts that are still owed, and the end of the last hour that was billed.

    ``records`` are those of the earlier market that say so.
    """

    carry: Carry
    billed_until: int = 0
    records: tuple[Hash, ...] = ()


def is_retired(earlier: Market, successor: Market) -> bool:
    """For good: its operator is the successor's address, which opens no round, and it has no owner.

    So no debt is collected twice, and each market has one successor.
    """
    handed_on = (earlier.operator(), earlier.owner()) == (successor.address, NOBODY)
    return handed_on and earlier.token == successor.token and not earlier.running_rounds()


def inheritance(market: Market, records: RecordSource) -> Inheritance:
    """Only what this market's first auditors signed there counts, since anyone can deploy a market
    in which others owe it money."""
    if (address := market.predecessor()) is None:
        return Inheritance(Carry())
    earlier = Market.attach(market.chain, address)
    if not is_retired(earlier, market):
        raise RefusedError(
            f"the market {address} has not been retired. Run `phaseledger move` again."
        )
    return bequest(earlier, records, market.first_panel().auditors)


def bequest(earlier: Market, records: RecordSource, auditors: tuple[str, ...]) -> Inheritance:
    states = map(earlier.round, range(earlier.round_count(), 0, -1))
    paid = [state for state in states if state.phase is Phase.SETTLED]
    if not paid:
        return Inheritance(Carry())
    history = earlier.history(paid[0].round)
    assert history.outcome is not None
    terms = load(records, Terms, history.state.terms_hash)
    until = 0 if terms.simulated else max(state.slots.end for state in paid)
    if sum(signer in auditors for signer in history.attesters) < history.state.panel.quorum:
        return Inheritance(Carry(), until, (history.state.terms_hash,))
    result = load(records, Result, history.outcome.result_hash)
    carry = load(records, Carry, result.carry)
    if isinstance(carry, Carry2):
        debts = carry.debts
    else:  # Rulebook 1's arrears are owed to the CSO.
        debts = tuple(Debt(a, terms.parties.cso, n) for a, n in sorted(carry.arrears.items()))
    named = history.state.terms_hash, history.outcome.result_hash, result.carry
    return Inheritance(Carry2(arrears=carry.arrears, debts=debts), until, named)
