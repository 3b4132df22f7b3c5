"""Giving a member its statement with proofs, and checking one against the chain alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from phaseledger.node.chain import Kind, Market
from phaseledger.node.rounds.ledger import Ledger
from phaseledger.node.store.records import load
from phaseledger.settlement.merkle import every_proof, merkle_proof
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.proofs import ProvenStatement, statement_faults
from phaseledger.settlement.records import record_hash
from phaseledger.settlement.rulebook2.entries import Entry, SetAside
from phaseledger.settlement.rulebook2.proofs import ProvenStatement2
from phaseledger.settlement.rulebook2.statements import Statement2
from phaseledger.settlement.rulebook2.stays import BayReading
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.units import Address, Hash


def prove_statement(ledger: Ledger, round: int, account: Address) -> ProvenStatement:
    """Refused unless the round is settled and the account has a statement in it."""
    statement = ledger.statement(round, account)
    proof = merkle_proof(ledger.result(round).leaves, record_hash(statement))
    return _proven(ledger, statement, proof, _entries(ledger, round, account)[account])


def prove_statements(ledger: Ledger, round: int) -> Iterator[ProvenStatement]:
    """Those of all the round's accounts."""
    leaves, entries = ledger.result(round).leaves, _entries(ledger, round, None)
    for leaf, proof in zip(leaves, every_proof(leaves), strict=True):
        statement = load(ledger.records, Statement, leaf)
        yield _proven(ledger, statement, proof, entries[statement.account])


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
    hashes = [entry.hash for entry in history.meter_hashes if entry.member == account]
    if history.committed(Kind.METERS) and isinstance(stated := proven.statement, Statement2):
        # The list of hashes is off chain. The statement names the member's, and is under the root.
        hashes += [*stated.set_aside, *(each.reading for each in stated.meters)]
    return statement_faults(proven, history.outcome, hashes, market.decimals)


def _proven(
    ledger: Ledger, statement: Statement, proof: tuple[Hash, ...], entries: Sequence[Entry]
) -> ProvenStatement:
    chain_id, market = ledger.market.domain.chain_id, ledger.market.domain.market
    readings = tuple(entry for entry in entries if isinstance(entry, Reading))
    if not isinstance(statement, Statement2):
        return ProvenStatement(chain_id, market, statement, proof, readings)
    stays = tuple(entry for entry in entries if isinstance(entry, BayReading))
    notes = tuple(entry for entry in entries if isinstance(entry, SetAside))
    return ProvenStatement2(chain_id, market, statement, proof, readings, stays, notes)


def _entries(
    ledger: Ledger, round: int, account: Address | None
) -> defaultdict[Address, list[Entry]]:
    entries = defaultdict(list)
    for _, entry in ledger.posted_entries(ledger.market.history(round), account):
        entries[entry.member].append(entry)
    return entries
