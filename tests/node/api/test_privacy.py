from itertools import product

import pytest

from phaseledger.node.rounds.ledger import PUBLIC_KINDS, kind_of
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.attestation import Panel
from phaseledger.settlement.hashing import hash_of
from phaseledger.settlement.metering.readings import Reading
from phaseledger.settlement.records import record_hash


def every_get(node):
    """Every GET route in the OpenAPI document, with every value that could name something."""
    street = node.street
    values = {
        "{round}": ["1", "2"],
        "{account}": [street.address(name) for name in ("ann", "bob")],
        "{hash}": list(street.directory.records.hashes()),
    }
    for template, methods in node.get("/openapi.json").json()["paths"].items():
        names = [name for name in values if name in template]
        for chosen in product(*(values[name] for name in names)) if "get" in methods else ():
            path = template
            for name, value in zip(names, chosen, strict=True):
                path = path.replace(name, value)
            yield path + "?side=sell&energy_kwh=7&valuation=0.1" * ("advice" in path)


def secrets_of_ann(street):
    ann, ledger = street.address("ann"), street.ledger
    bid = street.intake.standing(2, ann)
    reading = ledger.meter_evidence(street.market.history(1)).readings[ann]
    return {
        "open bid": ("232323", "7777", "7.777", bid.hash, bid.signature, '"next_nonce":42'),
        "reading": (reading.salt, reading.signature),
        "statement": (ledger.statement(1, ann).salt,),
    }


@pytest.mark.parametrize(
    ("reader", "expected"),
    [
        (None, set()),
        ("bob", set()),
        ("Auditor 1", {"reading", "statement"}),
        ("ann", {"open bid", "reading", "statement"}),
    ],
)
def test_no_route_shows_a_member_anothers_open_bid_or_readings(settled, reader, expected):
    actor = reader and throwaway_actor(1, reader)
    answers = [settled.get(path, actor) for path in every_get(settled)]
    # Timings in the metrics are long runs of digits, in which a short figure can turn up.
    seen = "".join(each.text for each in answers if each.url.path != "/metrics")
    seen += "".join(line.split(" ")[0] for line in settled.get("/metrics").text.split("\n"))
    secrets = secrets_of_ann(settled.street)
    assert {name for name, marks in secrets.items() if _shows(seen, marks)} == expected


def _shows(text, marks):
    """Short marks count only as whole JSON values."""
    return any(m in text if len(m) > 9 else f":{m}," in text or f'{m}"' in text for m in marks)


def test_an_open_bid_changes_nothing_that_another_member_can_read(street, live):
    street.finish(street.trade())
    round, bob = street.open(), street.actors["bob"]
    live.street = street
    paths = [path for path in every_get(live) if path != "/metrics"]
    forged = street.signed(round, "ann", "buy", 5, 0.2).signed_by(bob.key, street.domain)

    def all_that_bob_sees():
        return [live.get(path, bob).text for path in paths] + [live.post("/v1/bids", forged).text]

    before = all_that_bob_sees()
    assert live.post("/v1/bids", street.signed(round, "ann", "buy", 5, 0.2)).status_code == 200
    assert all_that_bob_sees() == before
    assert street.address("ann") not in live.get("/metrics").text


def test_records_come_as_their_exact_bytes_to_those_who_may_have_them(settled):
    street, statuses = settled.street, {}
    for record in street.directory.records.hashes():
        kind = kind_of(street.directory.records, record)
        answers = [
            settled.get(f"/v1/records/{record}", actor)
            for actor in (None, street.actors["dan"], street.parties.auditors[2])
        ]
        assert hash_of(answers[-1].content) == record
        statuses.setdefault(kind, set()).add(tuple(each.status_code for each in answers))
    assert {Reading.KIND, "statement", "carry", "terms", "schedule", "result"} <= statuses.keys()
    for kind, found in statuses.items():
        assert found == {(200, 200, 200) if kind in PUBLIC_KINDS else (401, 403, 200)}


def test_a_public_kind_of_record_is_served_only_once_it_is_committed(street, live):
    terms = street.terms()
    path = f"/v1/records/{street.directory.records.put(terms)}"
    assert live.get(path).status_code == 404
    street.operator.open(terms)
    assert live.get(path).content == live.get("/v1/rounds/1/terms").content
    assert hash_of(live.get(path).content) == record_hash(terms)


def test_a_removed_auditor_loses_access_when_its_last_round_has_ended(street, live):
    street.finish(street.trade())
    running, (first, second, removed) = street.open(), street.parties.auditors
    newcomer = throwaway_actor(1, "new auditor")
    path = f"/v1/rounds/1/statements/{street.address('ann')}"
    assert [live.get(path, each).status_code for each in (removed, newcomer)] == [200, 403]

    panel = Panel.of([first.address, second.address, newcomer.address], 2)
    number = street.market.next_panel_number()
    consent = [panel.endorse(each.key, number, street.domain) for each in (first, second)]
    street.market.rotate_auditors(street.key, panel, consent)
    assert [live.get(path, each).status_code for each in (removed, newcomer)] == [200, 200]
    street.market.void(street.key, running)
    assert [live.get(path, each).status_code for each in (removed, newcomer)] == [403, 200]


def test_a_real_market_has_no_playground_route(settled):
    answer = settled.post("/v1/playground/members", {}, settled.street.actors["ann"])
    assert answer.status_code == 404
    assert settled.get("/v1/market").json()["playground"] is None
