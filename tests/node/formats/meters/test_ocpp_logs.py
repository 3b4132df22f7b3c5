import base64
import json

import pytest

from phaseledger.node.formats.meters.source import Basis
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.slots import Slots
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import (
    log,
    meter_values,
    ocmf_reading,
    ocmf_record,
    phase_powers,
    public_hex,
    read,
    register,
    registers_wh,
    remarks,
    sample,
    start_frame,
    stop_frame,
    written,
)
from tests.settlement.metering.rounds import START


def read_frames(folder, frames, **options):
    return read(written(folder, log(frames)), **options)


def charging(first_wh, watts=4200, seconds=(600, 1200, 1800)):
    """One transaction of 40 minutes."""
    samples = [
        meter_values(
            s, [register(first_wh + watts * s // 3600), *phase_powers(watts, 0, 0)], transactionId=4
        )
        for s in seconds
    ]
    return [start_frame(0, first_wh), *samples, stop_frame(2400, first_wh + watts * 2 // 3)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_transaction_is_billed_from_meter_start_to_meter_stop_in_its_own_slots(tmp_path, order):
    frames = [*charging(61_000), *charging(61_000)][::order]
    data = read_frames(tmp_path, frames, slots=Slots(START, 1200, 2))
    assert [flows.rounded_mwh().net_import for flows in data.flows] == [1_400_000] * 2
    assert (data.basis, data.uncovered_s) == (Basis.SHARED_REGISTERS, 0)
    assert data.knows(Metric.PER_PHASE)


def test_transactions_from_zero_keep_their_own_hours_also_back_to_back(tmp_path):
    frames = [start_frame(0, 0), stop_frame(600, 900), start_frame(1800, 0)]
    frames += [start_frame(2400, 0), stop_frame(2400, 500, 5), stop_frame(3000, 300, 6)]
    data = read_frames(tmp_path, frames, slots=Slots(START, 600, 5))
    assert [flows.rounded_mwh().net_import // 1000 for flows in data.flows] == [900, 0, 0, 500, 300]


def test_a_stop_finds_its_connector_by_the_answer_to_its_start(tmp_path):
    frames = [start_frame(0, 100), [3, "start 0 1", {"transactionId": 8}], start_frame(9, 50, 2)]
    frames += [
        [3, "start 9 2", {"transactionId": 9}],
        stop_frame(900, 450, 9),
        stop_frame(999, 800, 8),
    ]
    with pytest.raises(InputError, match="--connector"):
        read_frames(tmp_path, frames)
    assert [registers_wh(read_frames(tmp_path, frames, connector=n))[0] for n in (1, 2)] == [
        700,
        400,
    ]


def test_a_stray_sample_is_forgiven_only_between_two_sound_ends(tmp_path):
    frames = charging(61_000)
    frames[2] = meter_values(1200, [register(9_000_000)], transactionId=4)
    assert registers_wh(read_frames(tmp_path, frames))[0] == 2800
    with pytest.raises(InputError, match=r"line 3: the register rises from 61,700 Wh.*--rating"):
        read_frames(tmp_path, frames[:-1])


def test_a_lifetime_register_beside_the_transactions_own_is_not_added(tmp_path):
    frames = [meter_values(300 * n, [register(400 * n)], transactionId=4) for n in range(7)]
    frames += [
        meter_values(900 * n + 1, [register(72_000 + 1200 * n, context="Sample.Clock")])
        for n in range(2)
    ]
    assert registers_wh(read_frames(tmp_path, frames))[0] == 2400


def test_ends_in_kwh_are_not_billed_as_wh(tmp_path):
    frames = [start_frame(0, 61), *charging(61_000)[1:-1], stop_frame(2400, 64)]
    with pytest.raises(InputError, match="meterStart is 61 and its meterStop 64"):
        read_frames(tmp_path, frames)
    powers = [meter_values(600 * n, phase_powers(4200), transactionId=4) for n in range(4)]
    data = read_frames(tmp_path, [frames[0], *powers, frames[-1]])
    assert (registers_wh(data)[0], remarks(data)) == (2800, {"register_disagrees": 1})


def test_a_register_in_kwh_without_its_unit_gives_way_to_the_power(tmp_path):
    watts = sample("Power.Active.Import", "6000")
    data = read_frames(
        tmp_path, [meter_values(600 * n, [register(70 + n), watts]) for n in range(3)]
    )
    assert (registers_wh(data)[0], remarks(data)) == (3000, {"register_disagrees": 1})


@pytest.mark.parametrize("extra", [[3], [3, 6, 9, 12], [25]])
@pytest.mark.parametrize("context", ["Trigger", "Sample.Clock"])
def test_samples_between_the_periodic_ones_make_no_gaps(tmp_path, extra, context):
    frames = [
        meter_values(
            120 * n + offset, phase_powers(3600, context=context if offset else "Sample.Periodic")
        )
        for n in range(5)
        for offset in (0, *extra)
    ]
    data = read_frames(tmp_path, frames)
    assert (data.uncovered_s, registers_wh(data)[0]) == (0, data.end - data.start)


@pytest.mark.parametrize(
    "line",
    [
        lambda name, frame: f"INFO:ocpp:{name}: receive message {json.dumps(frame)}",
        lambda name, frame: f"[chargeBoxId={name}, sessionId=1] Received: {json.dumps(frame)}",
        lambda name, frame: f"[ocpp ] TRACE received JSON message from {name}: {json.dumps(frame)}",
        lambda name, frame: f"Mar 3 10:00:00 host cs[42]: <{name}> {json.dumps(frame, indent=2)}",
        lambda name, frame: f"ocpp/{name}/in {json.dumps(frame)}",
        lambda name, frame: json.dumps({"chargePointId": name, "message": frame}),
        lambda name, frame: json.dumps({"level": "info", "who": name, "msg": json.dumps(frame)}),
        lambda name, frame: json.dumps(frame[3] | {"charge_box_id": name}),
        lambda name, frame: f'{name},"' + json.dumps(frame).replace('"', '""') + '"',
        lambda name, frame: log(
            [[2, "b", "BootNotification", {"chargePointSerialNumber": name}], frame]
        ),
    ],
)
def test_two_chargers_are_found_however_the_log_names_them(tmp_path, line):
    pairs = zip(charging(61_000), charging(5000, 1500), strict=True)
    lines = [
        line(name, f) + "\n"
        for pair in pairs
        for name, f in zip(("east", "west"), pair, strict=True)
    ]
    path = written(tmp_path, "".join(lines))
    with pytest.raises(InputError, match=r"chargers in one run: 'east', 'west'.*--meter"):
        read(path)
    assert [registers_wh(read(path, meters=(name,)))[0] for name in ("east", "west")] == [
        2800,
        1000,
    ]
    assert registers_wh(read(written(tmp_path, "".join(lines[::2]))))[0] == 2800


def test_threads_and_counters_in_a_prefix_name_no_charger(tmp_path):
    lines = (
        f"2026-01-01T00:0{n}:00Z [pool-1-thread-{n % 2}] req-{n} {frame[2]} {json.dumps(frame)}\n"
        for n, frame in enumerate(charging(61_000))
    )
    assert registers_wh(read(written(tmp_path, "".join(lines))))[0] == 2800


def test_two_chargers_that_nothing_names_show_in_their_transactions(tmp_path):
    frames = [meter_values(30 * n, phase_powers(2000), transactionId=1 + n % 2) for n in range(6)]
    with pytest.raises(InputError, match="transactions 1 and 2 run at once"):
        read_frames(tmp_path, frames)


@pytest.mark.parametrize(
    "signed",
    [
        lambda text: register(text, format="SignedData"),
        lambda text: register(text.encode().hex(), format="SignedData"),
        lambda text: sample(
            "SoC", 1, signedMeterValue={"signedMeterData": base64.b64encode(text.encode()).decode()}
        ),
    ],
)
def test_signed_values_are_verified_and_billed(tmp_path, signed):
    record = ocmf_record(1, ocmf_reading(0, "B", 3), ocmf_reading(1800, "E", 7.5))
    frames = [meter_values(1800, [signed(record)])]
    with pytest.raises(InputError, match=r"signed.*--public-key"):
        read_frames(tmp_path, frames)
    assert registers_wh(read_frames(tmp_path, frames, public_key=public_hex()))[0] == 4500
    forged = [meter_values(1800, [signed(record.replace("7.5", "9.5"))])]
    with pytest.raises(RefusedError, match=r"meter\.txt: bad signature"):
        read_frames(tmp_path, forged, public_key=public_hex())
    with pytest.raises(InputError, match="signed, and not as OCMF"):
        read_frames(tmp_path, [meter_values(0, [signed("AP;0;3;x")])])
