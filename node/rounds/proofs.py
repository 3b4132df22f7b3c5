"""Giving a member its statement with proofs, and checking one against the chain alone."""

from collections import defaultdict
from collections.abc import Iterator

from phaseledger.node.chain import Market
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.merkle import every_proof, merkle_proof
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.proofs import ProvenStatement, statement_faults
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.units import Address, Hash


def prove_statement(ledger: Ledger, round: int, account: Address) -> ProvenStatement:
    """Refused unless the round is settled and the account has a statement in it."""
    statement = ledger.statement(round, account)
    proof = merkle_proof(ledger.result(round).leaves, record_hash(statement))
    return _proven(ledger, statement, proof, _meter_hashes(ledger.market, round)[account])


def prove_statements(ledger: Ledger, round: int) -> Iterator[ProvenStatement]:
    """Those of all the round's accounts."""
    leaves, hashes = ledger.result(round).leaves, _meter_hashes(ledger.market, round)
    for leaf, proof in zip(leaves, every_proof(leaves), strict=True):
        statement = load(ledger.records, Statement, leaf)
        yield _proven(ledger, statement, proof, hashes[statement.account])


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
    hashes = _meter_hashes(market, round)[account]
    return statement_faults(proven, history.outcome, hashes, market.decimals)


def _proven(
    ledger: Ledger, statement: Statement, proof: tuple[Hash, ...], meter_hashes: list[Hash]
) -> ProvenStatement:
    domain = ledger.market.domain
    readings = tuple(load(ledger.records, Reading, record) for record in meter_hashes)
    return ProvenStatement(domain.chain_id, domain.market, statement, proof, readings)


def _meter_hashes(market: Market, round: int) -> defaultdict[Address, list[Hash]]:
    hashes = defaultdict(list)
    for entry in market.history(round).meter_hashes:
        hashes[entry.member].append(entry.hash)
    return hashes
