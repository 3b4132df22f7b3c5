import json

import pytest
from ocpp.messages import get_validator

from phaseledger.node.formats.meters.source import Basis
from phaseledger.settlement.errors import InputError
from phaseledger.settlement.metering.metrics import Grade
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import (
    log,
    meter_values,
    phase_powers,
    read,
    register,
    registers_wh,
    remarks,
    sample,
    written,
)
from tests.settlement.metering.rounds import START

FOLDER = "data/charger_ocpp16"
POWERS = phase_powers(1000, 2000, 3000)
TWO_HOURS = [meter_values(0, POWERS), meter_values(3600, POWERS)]


def read_frames(folder, frames, **options):
    return read(written(folder, log(frames)), **options)


def test_the_real_actec_log_agrees_with_its_own_register(shared):
    path = shared / FOLDER / "actec_three_phase.jsonl"
    entries = [json.loads(line)[3]["meterValue"][0] for line in path.read_text().splitlines()]
    watts = [int(s["value"]) for e in entries for s in e["sampledValue"] if s["unit"] == "W"]
    data = read(path)
    assert registers_wh(data) == (sum(watts) / 60, 0)
    # It has no total power, no L3 voltage and a register in steps of 10 Wh. Its 30 currents and
    # 10 states of charge are not needed.
    assert (data.basis, data.grade) == (Basis.PHASE_POWERS, Grade.UNAVAILABLE)
    assert remarks(data) == {"unused_value": 40}
    assert registers_wh(read(path, from_registers=True)) == data.own_registers_wh == (700, 0)


def test_the_real_idle_payload_is_read_without_its_line_voltages(shared):
    data = read(shared / FOLDER / "ha_ocpp_idle_line_voltages.json")
    assert (data.basis, remarks(data)) == (
        Basis.PHASE_POWERS,
        {"unused_value": 10, "single_sample": 1},
    )


def test_the_real_edited_payload_has_empty_values_and_registers_without_a_measurand(
    shared, tmp_path
):
    path = shared / FOLDER / "ha_ocpp_edited_edge_cases.json"
    assert remarks(read(path)) == {
        "unused_value": 7,
        "empty_value": 2,
        "conflict": 2,
        "single_sample": 1,
    }
    later = meter_values(0, [register(1_305_600)])
    assert registers_wh(read(path, written(tmp_path, log([later])))) == (10, 0)


@pytest.mark.parametrize(
    ("entries", "noted"),
    [
        pytest.param(
            [[*POWERS, sample("Current.Import", "16", phase="N")]],
            {"unused_value": 2},
            id="current on N",
        ),
        pytest.param([phase_powers(1, 2, 3, suffix="-N", unit="kW")], {}, id="L1-N in kW"),
        pytest.param([[one] for one in POWERS], {}, id="an entry a sample"),
        pytest.param(
            [[*POWERS, sample("Frequency", "50", unit="Hz")]], {"unused_value": 2}, id="Hz"
        ),
        pytest.param([POWERS, []], {"empty_value": 2}, id="empty list"),
        pytest.param(
            [[*POWERS, sample("Power.Factor", "-0.4")]], {"unused_value": 2}, id="negative factor"
        ),
        pytest.param([[s | {"value": int(s["value"])} for s in POWERS]], {}, id="numbers"),
        pytest.param([phase_powers(3000, 3000, 0)], {}, id="two phases"),
        pytest.param([phase_powers(6000)], {}, id="one phase"),
        pytest.param(
            [POWERS + [sample("Temperature", "30", unit=u) for u in ("Celcius", "Celsius")]],
            {"unused_value": 4},
            id="Celcius",
        ),
        pytest.param(
            [[*POWERS, register("AAAA", format="SignedData")]], {"signed_value": 2}, id="signed"
        ),
        pytest.param(
            [POWERS + phase_powers(9, 9, 9, location="Inlet")], {"unused_value": 6}, id="inlet"
        ),
    ],
)
def test_each_reported_quirk_leaves_the_energy_right(tmp_path, entries, noted):
    data = read_frames(tmp_path, [meter_values(s, *entries, transactionId=0) for s in (0, 3600)])
    assert (registers_wh(data), remarks(data)) == ((12_000, 0), noted)


@pytest.mark.parametrize("order", [1, -1])
def test_a_zero_that_recalls_the_transactions_beginning_is_not_the_register(tmp_path, order):
    twice = [register(5000), register(0, context="Transaction.Begin")][::order]
    data = read_frames(tmp_path, [meter_values(0, twice), meter_values(60, [register(5100)])])
    assert (registers_wh(data), remarks(data)) == ((100, 0), {"conflict": 1})


def test_of_two_messages_with_one_timestamp_the_first_stands(tmp_path):
    again = meter_values(0, phase_powers(1000, 2000, 0))
    data = read_frames(tmp_path, [TWO_HOURS[1], TWO_HOURS[0], again])
    assert registers_wh(data) == (12_000, 0)
    assert remarks(data) == {"repeated": 2, "conflict": 1, "out_of_order": 1}


def test_valid_2_0_1_messages_with_multipliers_and_export_are_read(tmp_path):
    def values(second):
        measure = {"unit": "W", "multiplier": 3}
        sampled = [
            sample("Power.Active.Import", 3.0, phase="L1", unitOfMeasure=measure),
            sample("Power.Active.Export", 1.0, phase="L2", unitOfMeasure={"unit": "kW"}),
        ]
        return [{"timestamp": iso_time(START + second), "sampledValue": sampled}]

    event = {
        "eventType": "Updated",
        "timestamp": iso_time(START),
        "triggerReason": "MeterValuePeriodic",
        "seqNo": 0,
        "transactionInfo": {"transactionId": "t"},
    }
    frames = [
        [2, "a", "TransactionEvent", event | {"eventType": "Started", "evse": {"id": 2}}],
        [2, "b", "MeterValues", {"evseId": 2, "meterValue": values(0)}],
        [2, "c", "TransactionEvent", event | {"meterValue": values(3600)}],
    ]
    for _, _, action, payload in frames:
        get_validator(2, action, "2.0.1").validate(payload)
    data = read_frames(tmp_path, frames, connector=2)
    assert (registers_wh(data, Metric.PER_PHASE), registers_wh(data)) == ((6000, 2000), (4000, 0))


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        (json.dumps(TWO_HOURS, indent=2), {}),
        (json.dumps([frame[3] for frame in TWO_HOURS]), {}),
        ("".join(f"[12:00] recv {json.dumps(frame)}\n" for frame in TWO_HOURS), {}),
        (log([*TWO_HOURS, [3, "0", {}], [2, "h", "Heartbeat", {}]]), {"other_message": 2}),
        (log(TWO_HOURS) + log(TWO_HOURS)[:90], {"unreadable_line": 1}),
    ],
)
def test_documents_logs_and_prefixed_logs_are_read_alike(tmp_path, text, noted):
    data = read(written(tmp_path, text))
    assert (registers_wh(data), remarks(data)) == ((12_000, 0), noted)


def test_connectors_are_never_mixed(tmp_path):
    frames = [*TWO_HOURS, meter_values(60, phase_powers(9), connectorId=2)]
    with pytest.raises(InputError, match=r"line 3: this is connector 2.*--connector"):
        read_frames(tmp_path, frames)
    data = read_frames(tmp_path, frames, connector=1)
    assert (registers_wh(data), remarks(data)) == ((12_000, 0), {"other_connector": 1})


def sessions(*values):
    return [
        meter_values(60 * n, [register(wh)], transactionId=transaction)
        for n, (transaction, wh) in enumerate(values)
    ]


def test_a_register_may_restart_with_a_transaction_but_a_lone_zero_is_no_restart(tmp_path):
    data = read_frames(tmp_path, sessions((1, 0), (1, 900), (2, 0), (2, 400)))
    assert (registers_wh(data), remarks(data)) == ((1300, 0), {"register_restart": 1})
    data = read_frames(tmp_path, sessions((1, 70_000), (1, 70_900), (2, 0), (2, 71_000)))
    assert registers_wh(data) == (1000, 0)
    data = read_frames(tmp_path, sessions((1, 0), (1, 900), (2, 400), (2, 800)))
    assert registers_wh(data) == (1700, 0)
    with pytest.raises(InputError, match="line 3: the register runs backwards"):
        read_frames(tmp_path, sessions((1, 70_000), (1, 70_900), (1, 0), (1, 71_000)))


def test_total_power_alone_is_billed_net(tmp_path):
    total = [sample("Power.Active.Import", "7", unit="kW")]
    data = read_frames(tmp_path, [meter_values(second, total) for second in (0, 3600)])
    assert (data.basis, registers_wh(data)) == (Basis.TOTAL_POWER, (14_000, 0))
    assert not data.knows(Metric.PER_PHASE)


def test_an_empty_phase_is_unknown_and_not_zero(tmp_path):
    frames = [meter_values(60 * n, phase_powers(3600 if n != 4 else "", 0, 0)) for n in range(7)]
    data = read_frames(tmp_path, frames)
    assert remarks(data) == {"empty_value": 1, "incomplete": 1, "gap": 1}


@pytest.mark.parametrize(
    ("samples", "named"),
    [
        (phase_powers("NaN"), "Power.Active.Import is 'NaN'"),
        (phase_powers("1e400"), "within 1e"),
        (phase_powers(5, unit="A"), "is in 'A'"),
        ([register(1, unitOfMeasure={"multiplier": 400})], "multiplier"),
        ([sample("Current.Import", "16", phase="L1")], "no active power or energy"),
        ("none", "sampledValue is not a list"),
        ([{"x": json.loads("[" * 40 + "]" * 40)}], "nested more than 32 deep"),
    ],
)
def test_a_message_that_cannot_be_billed_is_refused_at_its_line(tmp_path, samples, named):
    with pytest.raises(InputError, match=f"line 2: .*{named}"):
        read_frames(tmp_path, [[3, "0", {}], meter_values(0, samples)])


def test_nesting_that_would_crash_the_parser_is_refused_but_brackets_in_text_are_not(tmp_path):
    frames = [meter_values(second, POWERS, note='\\"' + "[" * 99) for second in (0, 3600)]
    assert registers_wh(read_frames(tmp_path, frames)) == (12_000, 0)
    with pytest.raises(InputError, match="nested more than"):
        read(written(tmp_path, '{"meterValue":' + "[" * 200_000))
