from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from eth_account import Account

from phaseledger.node.rounds import intake
from phaseledger.node.simulation.keys import throwaway_actor
from phaseledger.settlement.messages import SignedBid
from phaseledger.settlement.receipts import Receipt, why_not_genuine
from phaseledger.settlement.records import to_plain
from phaseledger.settlement.signing import Domain
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.versions import decode_record


def reason(answer):
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.json()["status"] == answer.status_code
    return answer.status_code, answer.json()["type"].removeprefix("urn:phaseledger:rejected:")


def form(street, round, /, **changes):
    slots = street.ledger.terms(round).site.slots
    stay = {"arrival": iso_time(slots.start), "departure": iso_time(slots.end)}
    asked = {"side": "buy", "energy_kwh": "7.5", "price": "0.251", "max_power_kw": "7.4"}
    return asked | stay | changes


def signed_by_wallet(draft, actor):
    signed = Account.sign_typed_data(actor.key.secret, full_message=draft["typed_data"])
    return {**draft["body"], "signature": signed.signature.to_0x_hex()}


def test_a_bid_gets_a_receipt_that_can_be_saved_as_it_is(street, live):
    bid = street.signed(street.open(), "ann", "buy", 10, 0.25)
    receipt = decode_record(Receipt, live.post("/v1/bids", bid).content)
    assert receipt.bid == bid
    assert why_not_genuine(receipt, street.domain, [street.key.address]) is None


def test_a_bid_sent_many_times_at_once_is_kept_once_with_one_receipt(street, live):
    bid = street.signed(round := street.open(), "ann", "buy", 10, 0.25)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: live.post("/v1/bids", bid), range(24)))
    street.close(round)
    answers.append(live.post("/v1/bids", bid))
    assert {(each.status_code, each.content) for each in answers} == {(200, answers[0].content)}
    assert street.directory.state.count(intake.BIDS, round) == 1


def test_each_check_on_a_bid_has_its_own_problem_type(street, live):
    round, stranger = street.open(), throwaway_actor(1, "stranger")
    good = street.signed(round, "ann", "buy", 10, 0.25, nonce=5)
    outsider = SignedBid(round, replace(good.bid, id=stranger.address), 0)
    elsewhere = Domain(street.domain.chain_id, stranger.address)
    assert live.post("/v1/bids", good).status_code == 200
    for bid, expected in [
        (replace(good, nonce=6), (403, "signature")),
        (good.signed_by(street.actors["ann"].key, elsewhere), (403, "signature")),
        (outsider.signed_by(stranger.key, street.domain), (403, "membership")),
        (replace(good, round=9), (409, "round")),
        (street.signed(round, "bob", "buy", 29, 0.25), (422, "deliverability")),
        (street.signed(round, "bob", "buy", 21, 1), (409, "deposit")),
        (street.signed(round, "ann", "buy", 9, 0.25, nonce=4), (409, "nonce")),
    ]:
        assert reason(live.post("/v1/bids", bid)) == expected
    late = street.signed(round, "bob", "buy", 1, 0.25)
    street.market.chain.wait_until(street.market.round(round).gate_closes_at)
    assert reason(live.post("/v1/bids", late)) == (409, "deadline")


def test_a_malformed_bid_is_told_its_field(street, live):
    body = to_plain(street.signed(street.open(), "ann", "buy", 10, 0.25))
    body["bid"]["departure"] = body["bid"]["arrival"]
    answer = live.post("/v1/bids", body)
    assert answer.status_code == 422
    assert "is not after arrival" in answer.json()["detail"]
    del body["bid"]["side"]
    assert "bid.side: Field required" in live.post("/v1/bids", body).json()["detail"]


def test_another_wallet_library_signs_drafts_that_bid_replace_and_cancel(street, live):
    round, ann = street.open(), street.actors["ann"]
    for nonce, (kind, asked, standing_kwh) in enumerate(
        [
            ("bid", form(street, round), "7.500"),
            ("bid", form(street, round, energy_kwh=3, fallback_price="0.3"), "3.000"),
            ("cancellation", {}, None),
        ]
    ):
        draft = live.post(f"/v1/drafts/{kind}", asked, ann).json()
        assert live.post(draft["path"], signed_by_wallet(draft, ann)).status_code == 200
        [standing] = live.get("/v1/me", ann).json()["standing"]
        assert standing["next_nonce"] == nonce + 1
        assert (standing["bid"] or {}).get("energy_kwh") == standing_kwh
    street.close(round)
    assert live.get(f"/v1/rounds/{round}").json()["bids"] == 0


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"energy_kwh": "27", "price": "1"}, 409, "Deposit more"),
        ({"energy_kwh": "0.0001"}, 422, "energy_kwh"),
        ({"price": "NaN"}, 422, "price"),
        ({"arrival": "2026-01-15T01:00:00"}, 422, "timezone"),
        ({"round": 1}, 409, "Round 1 does not take bids"),
    ],
)
def test_a_draft_that_could_not_stand_is_refused_before_it_is_signed(
    settled, change, status, words
):
    street = settled.street
    answer = settled.post("/v1/drafts/bid", form(street, 2, **change), street.actors["dan"])
    assert (answer.status_code, words in answer.json()["detail"]) == (status, True)


def test_changes_are_bounded_but_a_standing_bid_can_always_be_cancelled(street, live, monkeypatch):
    monkeypatch.setattr(intake, "MAX_CHANGES", 2)
    round = street.open()
    bids = [street.signed(round, "ann", "buy", 1, 0.2, nonce=n) for n in range(3)]
    assert [live.post("/v1/bids", bid).status_code for bid in bids] == [200, 200, 409]
    assert live.post("/v1/cancellations", street.cancellation(round, "ann", 3)).status_code == 200
    again = live.post("/v1/cancellations", street.cancellation(round, "ann", 4))
    assert reason(again) == (409, "limit")


def test_a_meter_reports_through_the_api_and_a_forged_reading_is_refused(street, live):
    street.close(round := street.trade())
    readings = street.readings(round)
    forged = replace(readings["bob"], member=street.address("ann"))
    assert reason(live.post("/v1/readings", forged)) == (422, "reading")
    assert live.post("/v1/readings", readings["ann"]).status_code == 200
    statements = street.settle(round)
    assert statements["ann"].metering.reading is not None
    assert statements["bob"].metering.reading is None
