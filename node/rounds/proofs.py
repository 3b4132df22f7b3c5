"""Giving a member its statement with proofs, and checking one against the chain alone."""

from phaseledger.node.chain import Market
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.merkle import merkle_proof
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.proofs import ProvenStatement, statement_faults
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.units import Address, Hash


def prove_statement(ledger: Ledger, round: int, account: Address) -> ProvenStatement:
    """Refused unless the round is settled and the account has a statement in it."""
    market, statement = ledger.market, ledger.statement(round, account)
    return ProvenStatement(
        chain_id=market.domain.chain_id,
        market=market.address,
        statement=statement,
        proof=merkle_proof(ledger.result(round).leaves, record_hash(statement)),
        readings=tuple(
            load(ledger.records, Reading, record)
            for record in _meter_hashes(market, round, account)
        ),
    )


def verify_statement(market: Market, proven: ProvenStatement) -> list[str]:
    """What does not hold, as sentences. No off-chain record is needed."""
    round, account = proven.statement.round, proven.statement.account
    if proven.domain != market.domain:
        return [f"it belongs to the market {proven.market} on chain {proven.chain_id}"]
    if not 1 <= round <= market.round_count():
        return [f"the market has no round {round}"]
    history = market.history(round)
    if history.outcome is None:
        return [f"round {round} is {history.state.phase}, and has paid nothing"]
    hashes = _meter_hashes(market, round, account)
    return statement_faults(proven, history.outcome, hashes, market.decimals)


def _meter_hashes(market: Market, round: int, account: Address) -> list[Hash]:
    return [entry.hash for entry in market.history(round).meter_hashes if entry.member == account]
