from decimal import Decimal

from prometheus_client.parser import text_string_to_metric_families

from phaseledger.node.rounds.proofs import verify_statement
from phaseledger.settlement.proofs import ProvenStatement
from phaseledger.settlement.versions import decode_record


def pages(node, path):
    cursor = {}
    while True:
        page = node.get(path, limit=1, **cursor).json()
        yield page["items"]
        if page["next"] is None:
            return
        cursor = {"cursor": page["next"]}


def test_rounds_are_paged_newest_first(settled):
    [[second], [first]] = pages(settled, "/v1/rounds")
    figures = ("round", "stage", "bids", "price", "volume_kwh")
    assert [second[name] for name in figures] == [2, "bidding", None, None, None]
    assert [first[name] for name in figures] == [1, "settled", 3, "0.200000", "10.000"]
    assert settled.get("/v1/market").json()["bidding_round"] == 2


def test_the_book_is_paged_with_every_bids_outcome(settled):
    bids = {bid["member"]: bid for [bid] in pages(settled, "/v1/rounds/1/bids")}
    found = {name: bids[settled.street.address(name)] for name in ("ann", "bob", "cat")}
    assert {name: (bid["outcome"], bid["auction_kwh"]) for name, bid in found.items()} == {
        "ann": ("filled", "10.000"),
        "bob": ("filled", "10.000"),
        "cat": ("unfilled", "0.000"),
    }
    assert settled.get("/v1/rounds/2/bids").json() == {"items": [], "next": None}


def test_an_accounts_history_has_its_bids_of_void_rounds_as_void(street, live):
    street.finish(street.trade())
    street.close(round := street.trade())
    assert live.get(f"/v1/rounds/{round}/bids").json()["items"][0]["outcome"] == "filled"
    street.market.void(street.key, round)
    found = [
        bid for page in pages(live, f"/v1/accounts/{street.address('ann')}/bids") for bid in page
    ]
    assert [(bid["round"], bid["outcome"], bid["auction_kwh"]) for bid in found] == [
        (2, "void", "0.000"),
        (1, "filled", "10.000"),
    ]


def test_the_schedule_and_its_charging_profile_hold_the_energy_that_was_bought(settled):
    path = f"/v1/rounds/1/schedules/{settled.street.address('ann')}"
    assert sum(Decimal(slot["energy_kwh"]) for slot in settled.get(path).json()["slots"]) == 10
    request = settled.get(f"{path}/charging-profile", ocpp="2.0.1", connector=3).json()["request"]
    assert request["evseId"] == 3
    assert settled.get(path.replace("/1/", "/2/")).status_code == 404


def test_the_site_shows_the_phases_before_and_after(settled):
    scheduled, waiting = (settled.get(f"/v1/rounds/{n}/site").json() for n in (1, 2))
    assert scheduled["slots"][0]["base_kw"] == [9, 5, 1]
    assert scheduled["imbalance_after_kwh"] < scheduled["imbalance_before_kwh"] == 32
    assert waiting["slots"][0]["scheduled_kw"] is None


def test_a_statement_is_what_the_contract_moved_and_its_proof_holds(settled):
    street, ann = settled.street, settled.street.actors["ann"]
    path = f"/v1/rounds/1/statements/{ann.address}"
    statement, account = settled.get(path, ann).json(), settled.get("/v1/me", ann).json()
    assert statement["lines"][0]["amount"] == "-2.000000"
    assert Decimal(account["deposit"]) == 20 + Decimal(statement["total"])
    assert account["backing"] == "1.806776"
    proven = decode_record(ProvenStatement, settled.get(f"{path}/proof", ann).content)
    assert verify_statement(street.market, proven) == []
    assert settled.get(path.replace("/1/", "/2/"), ann).status_code == 404


def test_a_rounds_transactions_are_on_the_chain(settled):
    listed = settled.get("/v1/rounds/1/transactions").json()
    assert {"open", "book", "pay"} <= {each["step"] for each in listed}
    call = {"id": 1, "method": "eth_getTransactionReceipt", "params": [listed[-1]["hash"]]}
    assert int(settled.post("/rpc", call).json()["result"]["gasUsed"], 16) == listed[-1]["gas"]


def test_advice_never_tells_a_buyer_to_bid_above_the_valuation(settled):
    advice = settled.get("/v1/advice", side="buy", energy_kwh="5", valuation="0.3").json()
    assert advice["rounds"] == 1
    assert Decimal("0.2") < Decimal(advice["price"]) <= Decimal(advice["fallback_price"])


def test_metrics_are_in_prometheus_format(settled):
    settled.node.scheduler.tick()
    settled.get("/v1/rounds/77")
    families = text_string_to_metric_families(settled.get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert samples["phaseledger_requests_total", "get_round", "404"] == 1
    assert (samples["phaseledger_rounds",], samples["phaseledger_running_rounds",]) == (2, 1)
