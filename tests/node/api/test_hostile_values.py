"""Random documents seldom get past a schema. These are true ones with one value spoilt."""

from phaseledger.node.audit.verdicts import Verdict
from phaseledger.settlement.balancing.customers import Battery, Converter, Kind
from phaseledger.settlement.balancing.records import ConverterReading, Enrolment
from phaseledger.settlement.balancing.terms import BalancingTerms
from phaseledger.settlement.bids import Phases
from phaseledger.settlement.flexibility.records import OfferReading
from phaseledger.settlement.hashing import ZERO_HASH
from phaseledger.settlement.messages import SignedOffer, offer_id
from phaseledger.settlement.offers import Offer
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.slots import iso_time
from tests.support.nodes import auditor_node

SPOILT = {
    int: [-1, 0, 2**32, 2**300],
    str: ["", "0x", "é\0" * 20, "1e999999", "9999-12-31T23:59:59-23:59", "0001-01-01T00:00+23:59"],
    list: [[]],
    type(None): [2**300],
}


def spoilings(value):
    yield from SPOILT.get(type(value), ())
    if isinstance(value, dict):
        yield from ({**value, key: bad} for key in value for bad in spoilings(value[key]))
    elif isinstance(value, list) and value:
        yield from ([bad, *value[1:]] for bad in spoilings(value[0]))


def documents(street):
    """(path, a true body, who sends it). Round 1 is cleared, and round 2 takes bids."""
    ann, cso, auditor = street.actors["ann"], street.parties.cso, street.parties.auditors[0]
    bid, currents = street.signed(2, "ann", "buy", 1, 0.2, nonce=1), ((1, 2, 3, 4, 5, 6),) * 4
    offer = Offer(offer_id(ann.address, 1), "bus", "A", 1, 1, 1, 1)
    converter = Converter(Kind.BATTERY, Phases.A, 16_000, 500_000, Battery(5000, 2500))
    stay = {"arrival": iso_time(bid.bid.arrival), "departure": iso_time(bid.bid.departure)}
    asked = {"side": "buy", "energy_kwh": "1", "price": "0.2", "max_power_kw": "7", "round": 2}
    return [
        ("bids", bid, None),
        ("cancellations", street.cancellation(2, "ann", 2), None),
        ("offers", SignedOffer(2, ann.address, 1, offer), None),
        ("enrolments", Enrolment(2, ann.address, converter), None),
        ("readings", street.readings(1)["ann"], None),
        ("offer-readings", OfferReading(1, ann.address, 1, (1, 2, 3, 4), ZERO_HASH), None),
        ("converter-readings", ConverterReading(1, ann.address, currents, (), ZERO_HASH), None),
        ("sessions", {"account": ann.address, "nonce": "0" * 56, "signature": "0x"}, None),
        ("drafts/bid", asked | stay, ann),
        ("drafts/withdrawal", {"amount": "1"}, ann),
        (
            "rounds/1/verdicts",
            Verdict.refusal(1, None, ["no"], auditor.key, street.domain),
            auditor,
        ),
        ("rounds/1/replan", {"from_slot": 1, "stays": {ann.address: stay}}, cso),
        (
            "rounds/1/dispatch",
            {"network_ma": currents, "baselines_ma": {ann.address: currents}},
            cso,
        ),
    ]


def test_no_spoilt_value_gives_a_server_error(street, live, tmp_path):
    street.close(street.trade(balancing=BalancingTerms(60_000)))
    receipt = street.bid(street.open(balancing=BalancingTerms(60_000)), "bob", "buy", 1, 0.2)
    with auditor_node(street, tmp_path / "own", street.parties.auditors[0], live.url) as auditor:
        sent = [(live, *each) for each in documents(street)]
        failures = [
            (path, spoilt)
            for node, path, body, actor in [*sent, (auditor, "receipts", receipt, None)]
            for spoilt in spoilings(to_plain(body))
            if node.post(f"/v1/{path}", spoilt, actor).status_code >= 500
        ]
    assert failures == []
