import random

import pytest

from phaseledger.node.formats.meters.remarks import Remark
from phaseledger.node.formats.ocpp.transactions import ChargerState
from phaseledger.settlement.slots import iso_time

T0 = 1_780_000_200


def start(second, wh, connector=1, tag="blue"):
    stamp = iso_time(T0 + second)
    return {"connectorId": connector, "idTag": tag, "meterStart": wh, "timestamp": stamp}


def stop(second, wh, transaction=1, **more):
    stamp = iso_time(T0 + second)
    return {"transactionId": transaction, "meterStop": wh, "timestamp": stamp, **more}


def entry(second, wh, *more, **fields):
    sampled = [{"value": str(wh), **fields}, *more]
    return {"timestamp": iso_time(T0 + second), "sampledValue": sampled}


def values(second, wh, transaction=1, *more, connector=1, **fields):
    named = {} if transaction is None else {"transactionId": transaction}
    return {"connectorId": connector, "meterValue": [entry(second, wh, *more, **fields)], **named}


class Run:
    """Feeds a charger, through a restart before each message. Ids count from 1."""

    def __init__(self, *payloads, rating_w=11_000):
        self.state, self.updates = ChargerState(rating_w), []
        for payload in payloads:
            self.take(payload)

    def take(self, payload, second=100_000):
        self.state = ChargerState.from_json(self.state.to_json())
        self.updates.append(self.state.take(payload, T0 + second, str(self.state.count + 1)))
        return self.updates[-1]

    @property
    def owed_wh(self):
        owed = {}
        for update in self.updates:
            for step in update.steps:
                name = update.transaction.id
                owed[name] = owed.get(name, 0) + step.import_mwh / 1000
        return owed

    @property
    def metered_wh(self):
        return sum(s.import_mwh for update in self.updates for s in update.meter_steps) / 1000

    @property
    def remarks(self):
        return {note.remark for update in self.updates for note in update.notes}


@pytest.mark.parametrize(
    ("first", "samples", "last"),
    [
        pytest.param(310_000, [312_000, 314_000, 316_000], 318_000, id="lifetime"),
        pytest.param(0, [2000, 4000, 6000], 8000, id="from zero"),
        pytest.param(310_000, [2000, 4000, 6000], 318_000, id="samples from zero"),
        pytest.param(0, [312_000, 314_000, 316_000], 8000, id="ends from zero"),
        pytest.param(5000, [2000, 4000, 6000], 13_000, id="a young lifetime register"),
        pytest.param(310_000, [312_000, 0, 316_000], 318_000, id="a stray zero"),
        pytest.param(310_000, [312_000, 4_294_967_295, 316_000], 318_000, id="a stray maximum"),
        pytest.param(310_000, [312, 314, 316], 318_000, id="kWh sent as Wh"),
        pytest.param(310_000, [310_000, 310_000, 310_000], 318_000, id="frozen samples"),
        pytest.param(310_000, [], 318_000, id="no samples"),
    ],
)
def test_a_transaction_is_billed_from_its_start_to_its_stop(first, samples, last):
    sampled = [values(900 * n, wh) for n, wh in enumerate(samples, 1)]
    run = Run(start(0, first), *sampled, stop(3600, last))
    assert (run.owed_wh, run.metered_wh) == ({"1": 8000}, 8000)
    for step in (step for update in run.updates for step in update.steps):
        assert step.import_mwh * 3.6 <= 1.2 * 11_000 * (step.end - step.start)


def test_clock_aligned_lifetime_values_are_not_chained_with_a_transactions_own():
    run = Run()
    for n in range(7):
        run.take(values(600 * n, 1000 * n))
        run.take(values(600 * n + 3, 640_005 + 1000 * n, None, context="Sample.Clock"))
    assert (run.owed_wh, run.metered_wh) == ({"1": 6000}, 6000)
    assert Remark.SECOND_REGISTER in run.remarks


def test_a_step_above_the_rating_is_set_aside_and_the_meter_is_billed_on():
    run = Run(start(0, 100), values(600, 1100), values(1200, 900_000), values(1800, 901_000))
    assert run.owed_wh == {"1": 2000}
    assert Remark.REGISTER_JUMP in run.remarks


def test_a_register_in_whole_kwh_passes_but_not_a_kwh_each_sample():
    coarse = Run(start(0, 7000), *(values(10 * n, 7000 + n // 40 * 1000) for n in range(1, 81)))
    assert coarse.owed_wh == {"1": 2000}
    racing = Run(start(0, 7000), values(10, 8000), values(20, 9000))
    assert racing.owed_wh == {"1": 1000}


def test_a_repeated_start_keeps_its_id_and_a_replayed_history_adds_nothing():
    history = [start(0, 500), start(0, 500), values(900, 2500), stop(1800, 4500)]
    run = Run(*history, start(2000, 4500), values(2900, 5500, 2), *history)
    assert [u.transaction.id for u in run.updates if u.started] == ["1", "2"]
    assert run.updates[1].transaction.id == "1"
    assert (run.owed_wh, run.metered_wh) == ({"1": 4000, "2": 1000}, 5000)
    assert run.state.open_on(1).id == "2"


def test_transactions_from_a_queue_are_billed_to_their_own_drivers():
    run = Run(start(0, 500), values(9000, 9500, None))
    for queued in (stop(1800, 4500), start(3600, 4500, tag="red"), stop(7200, 9500, -1)):
        run.take(queued)
    assert (run.owed_wh, run.metered_wh) == ({"1": 4000, "2": 5000}, 9000)


def test_a_stop_without_a_start_bills_only_what_its_own_samples_prove():
    assert Run(stop(3600, 88_000, 9)).owed_wh == {}
    run = Run(stop(3600, 88_000, 9, transactionData=[entry(1800, 85_000)]))
    assert run.owed_wh == {"9": 3000}
    assert not run.updates[0].transaction.start_seen


def test_a_start_ends_the_transaction_whose_stop_was_lost():
    run = Run(start(0, 0), values(900, 900), start(5000, 0, tag="red"), values(5900, 1000, 2))
    assert [t.id for t in run.updates[2].stopped] == ["1"]
    assert (run.owed_wh, run.metered_wh) == ({"1": 900, "2": 1000}, 1900)


def test_energy_between_transactions_is_the_meters_and_no_drivers():
    run = Run(start(0, 9000), stop(900, 9900), start(9000, 9950), stop(9900, 10_950, 2))
    assert (run.owed_wh, run.metered_wh) == ({"1": 900, "2": 1000}, 1950)


def test_connectors_are_kept_apart():
    run = Run(start(0, 100), start(0, 900, 2), stop(900, 1900, 2), stop(900, 600, 1))
    assert run.owed_wh == {"1": 500, "2": 1000}


def test_a_2_0_1_transaction_learns_its_tag_and_evse_late_and_may_export():
    def event(kind, second, kwh, returned_wh, **more):
        export = {"measurand": "Energy.Active.Export.Register", "value": returned_wh}
        return {
            "eventType": kind,
            "timestamp": iso_time(T0 + second),
            "transactionInfo": {"transactionId": "f3"},
            "meterValue": [entry(second, kwh, export, unitOfMeasure={"unit": "kWh"})],
            **more,
        }

    later = event("Updated", 900, 42, 70, evse={"id": 1}, idToken={"idToken": "blue"})
    ended = event("Ended", 1800, 42.5, 1070)
    run = Run(event("Started", 0, 40, 70), later, later, ended, ended)
    [done] = run.state.transactions
    assert (done.tag, done.connector, done.stop) == ("blue", 1, T0 + 1800)
    assert (done.import_mwh, done.export_mwh) == (2_500_000, 1_000_000)


def test_odd_units_and_phases_reach_the_controller_and_old_samples_are_not_fresh():
    odd = [
        {"measurand": "Power.Active.Import", "value": "3.6", "unit": "kW", "phase": "L1-N"},
        {"measurand": "Current.Import", "value": 15.7, "phase": "L1-N"},
        {"measurand": "Current.Import", "value": "15.6", "phase": "N"},
        {"measurand": "Voltage", "value": "high"},
        {"measurand": "Frequency", "value": "50", "unit": "Hz"},
    ]
    run = Run()
    update = run.take(values(0, 10, None, *odd), 1)
    [now] = update.samples
    assert (now.fresh, now.power_w, now.phase_a) == (True, 3600, (15.7, None, None))
    assert (now.current_a, update.problems) == (15.6, ["Voltage is 'high'"])
    assert not run.take(values(-60, 5, None, *odd), 2).samples[0].fresh
    assert not run.take(values(60, 70, None, *odd), 900).samples[0].fresh


@pytest.mark.parametrize("wrong_s", [7200, -18_000, -T0])
def test_a_wrong_clock_gives_way_to_the_time_of_receipt(wrong_s):
    run = Run()
    run.take(start(wrong_s, 0), 0)
    for n in (1, 2, 3):
        update = run.take(values(wrong_s + 60 * n, 100 * n), 60 * n)
    assert update.steps == [(T0 + 120, T0 + 180, 100_000, 0)]
    assert update.samples[0].fresh


@pytest.mark.parametrize("seed", range(20))
def test_lost_and_repeated_samples_never_change_what_is_owed(seed):
    rng, run, owed_wh = random.Random(seed), Run(), {}
    second, lifetime_wh, samples_from_zero = 0, rng.randrange(50_000, 10**7), seed % 2
    for number in (1, 2, 3):
        first_wh, sent = lifetime_wh, [start(second, lifetime_wh)]
        for _ in range(rng.randrange(8)):
            second, lifetime_wh = second + 300, lifetime_wh + rng.randrange(900)
            if rng.random() < 0.7:
                sent.append(values(second, lifetime_wh - first_wh * samples_from_zero, number))
        second, lifetime_wh = second + 60, lifetime_wh + 50
        sent.append(stop(second, lifetime_wh, number))
        for index, payload in enumerate(sent):
            run.take(payload)
            run.take(rng.choice(sent[: index + 1]))
        owed_wh[str(number)], second = lifetime_wh - first_wh, second + 4000
    assert (run.owed_wh, run.metered_wh) == (owed_wh, sum(owed_wh.values()))


def test_no_payload_raises():
    rng, run = random.Random(5), Run()
    junk = [None, "", "x", -1, 1e300, [], [[]], {}, [{}], {"id": []}, True, "9999-01-01T00:00Z"]
    for _ in range(300):
        payload = rng.choice([start(0, 1), values(60, 5), stop(90, 9), {"eventType": "Ended"}])
        keys = [*payload, "evse", "transactionInfo", "idToken", "transactionData"]
        run.state.take(payload | {rng.choice(keys): rng.choice(junk)}, T0 + 100)
    assert all(t.import_mwh <= 8000 for t in run.state.transactions)
