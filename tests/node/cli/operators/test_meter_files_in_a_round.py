from phaseledger.settlement.hashing import keccak
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.records import encode_record
from phaseledger.settlement.statements import Item
from phaseledger.settlement.terms import Metric
from tests.node.cli.operators.desk import DRIVERS, REAL_PLAN, address
from tests.node.formats.meters.devices import flow_of, phasor_table, written


def test_a_meters_own_file_is_signed_settled_and_audited(desk, cli, monkeypatch, tmp_path):
    (desk.path / "plan.toml").write_text(REAL_PLAN)
    desk.ask("open")
    terms = desk.terms()
    desk.skip_to(terms.gate_closes_at)
    desk.ask("close")
    desk.skip_to(terms.readings_due_at)

    # Four hours of the paper's case 5, which a net meter would not see.
    table = phasor_table(*flow_of(*[(1840, -1840, 0)] * 4), start=terms.site.slots.start)
    secret = "00" + keccak(DRIVERS["cat"].key.secret)[1:].hex()  # as throwaway_actor derives it
    monkeypatch.setenv("PHASELEDGER_METER_KEY", f"{DRIVERS['cat'].meter.key.curve}:{secret}")
    with desk.ledger() as ledger:
        domain = ledger.market.domain
    signed = cli(
        *("meter", written(tmp_path, table), "--sign", tmp_path / "reading.json", "--first"),
        *("--terms", written(tmp_path, encode_record(terms), "terms.json"), "--json"),
        *("--member", address("cat"), "--chain-id", domain.chain_id, "--market", domain.market),
    ).json
    desk.settle(tmp_path / "reading.json")

    with desk.ledger() as ledger:
        statement = ledger.statement(1, address("cat"))
    metering = statement.metering
    assert (metering.grade, metering.metric) == (Grade.MEASURED, Metric.SYMMETRICAL)
    assert metering.reading == signed["reading_hash"]
    assert round(statement.amount_for(Item.UNBALANCE) / 4 / 300, 1) == -60.8
    assert desk.ask("audit")["ok"]
