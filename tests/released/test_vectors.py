"""Version 1 is frozen: the same values give the bytes, digests and bills of the first release."""

import pytest
from eth_account.messages import encode_typed_data

from phaseledger.contracts import MARKETS, artefact
from phaseledger.node.audit.verdicts import Verdict
from phaseledger.node.formats.record_files import Attestation, Endorsement, Envelope
from phaseledger.node.rounds.services.balancing import Enrolled
from phaseledger.settlement.attestation import Outcome, Panel
from phaseledger.settlement.balancing.records import ConverterReading, Dispatch, Enrolment
from phaseledger.settlement.evidence import CARRY, Carry, Result
from phaseledger.settlement.flexibility.records import Activations, FeederRecord, OfferReading
from phaseledger.settlement.hashing import hash_of, to_hex
from phaseledger.settlement.messages import Cancellation, SignedBid, SignedOffer
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.receipts import Acknowledgement, Cancellations, Receipt
from phaseledger.settlement.records import canonical_json, encode_record, from_plain, record_hash
from phaseledger.settlement.scheduling.schedule import Schedule
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.statements import Statement
from phaseledger.settlement.terms import Terms
from phaseledger.settlement.versions import decode_record, rulebook_of
from tests.released.drawn import FAMILIES, answers
from tests.released.evidence import SETTLEMENTS, meter_evidence, public_evidence, record
from tests.released.stored import ACTORS, vectors

KINDS = {
    kind.KIND: kind
    for kind in (
        *(Terms, Cancellations, Schedule, Reading, Statement, Carry, Result),
        *(FeederRecord, Activations, OfferReading, Enrolled, Dispatch, ConverterReading),
        *(Envelope, Receipt, ProvenStatement, Attestation, Endorsement, Verdict),
    )
}
MESSAGES = {
    "Bid": SignedBid,
    "Cancellation": Cancellation,
    "Offer": SignedOffer,
    "Enrolment": Enrolment,
    "Receipt": Acknowledgement,
}
DOMAIN, KEY = Domain(100, "0x" + "4d" * 20), ACTORS["ann"].key


def signatures(*types):
    chosen = [each for each in vectors("signatures") if each["type"] in types]
    return pytest.mark.parametrize("vector", chosen, ids=lambda vector: vector["type"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_record_keeps_its_bytes_and_its_hash(kind):
    [vector] = [each for each in vectors("records") if each["kind"] == kind]
    read = decode_record(KINDS[kind], vector["text"].encode())
    assert (encode_record(read).decode(), record_hash(read)) == (vector["text"], vector["hash"])


@signatures(*MESSAGES)
def test_a_message_keeps_its_digest_which_a_wallet_library_finds_too(vector):
    message = from_plain(MESSAGES[vector["type"]], vector["value"])
    assert message.typed_data(DOMAIN) == vector["typed_data"]
    assert to_hex(DOMAIN.digest(message.hash)) == vector["digest"]
    assert message.signed_by(KEY, DOMAIN).signature == vector["signature"]
    wallet = encode_typed_data(full_message=vector["typed_data"])
    assert hash_of(b"\x19" + wallet.version + wallet.header + wallet.body) == vector["digest"]


@signatures("Outcome")
def test_an_outcome_keeps_its_digest(vector):
    outcome = from_plain(Outcome, vector["value"])
    assert to_hex(DOMAIN.digest(outcome.hash)) == vector["digest"]
    assert outcome.attest(KEY, DOMAIN) == vector["signature"]
    assert outcome.attester(vector["signature"], DOMAIN) == KEY.address


def test_an_outcome_of_two_chunks_keeps_its_hash():
    received = {f"0x{n:040x}": (-1) ** n * n for n in range(1025, -1, -1)}
    outcome = Outcome.of(7, hash_of(b"t"), hash_of(b"r"), hash_of(b"s"), received)
    assert outcome.hash == "0x6cefb4c28ee168a2e9923ff3d7f7ffc36f39ea9cb74139fa69a9be68d3d04cc3"


@signatures("Panel")
def test_a_panel_keeps_its_digest(vector):
    panel = from_plain(Panel, vector["value"])
    assert to_hex(DOMAIN.digest(panel.hash(vector["number"]))) == vector["digest"]
    assert panel.endorse(KEY, vector["number"], DOMAIN) == vector["signature"]


@signatures("Refusal")
def test_a_refusal_keeps_its_signature(vector):
    said = from_plain(Verdict, vector["value"])
    assert Verdict.refusal(said.round, said.result_hash, said.findings, KEY, DOMAIN) == said
    assert said.is_genuine(DOMAIN)


@pytest.mark.parametrize(("market", "round"), SETTLEMENTS)
def test_the_same_evidence_gives_the_same_statements_and_carry(market, round):
    case, public = SETTLEMENTS[market, round], public_evidence(market, round)
    salts = {each["account"]: each["salt"] for each in case["statements"]}
    settled = rulebook_of(public.terms).settle_round(
        public,
        meter_evidence(market, round),
        record(Carry, case["before"]),
        {account: int(amount) for account, amount in case["funds"].items()},
        {**salts, CARRY: case["carry"]["salt"]}.get,
    )
    written = [*settled.statements.values(), settled.carry]
    stored = [*case["statements"], case["carry"]]
    assert list(map(encode_record, written)) == list(map(canonical_json, stored))


@pytest.mark.parametrize("vector", vectors("contracts"), ids=lambda vector: vector["name"])
def test_contract_1_keeps_its_bytecode(vector):
    shipped = artefact(MARKETS[1] if vector["name"] == "Market" else vector["name"])
    assert hash_of(shipped.bytecode) == vector["bytecode"]
    assert hash_of(shipped.deployed_bytecode) == vector["deployed_bytecode"]
    assert list(shipped.immutable_offsets) == vector["immutable_offsets"]


@pytest.mark.parametrize("family", FAMILIES)
def test_rulebook_1_s_checks_and_rewards_give_the_answers_that_they_did(family):
    [stored] = [each["checksums"] for each in vectors("answers") if each["family"] == family]
    pairs = zip(answers(family), stored.split(), strict=True)
    for case, ((answer, checksum), released) in enumerate(pairs):
        assert checksum == released, f"case {case} now gives {answer}"
