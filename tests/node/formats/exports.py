"""Simulated exports in the layouts of markets and back ends. Prices are given per MWh."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from phaseledger.node.formats.prices.choice import Choice
from phaseledger.settlement.slots import iso_time

CET, UK, UTC = map(ZoneInfo, ("Europe/Berlin", "Europe/London", "UTC"))


def _table(header, line, zone=CET, order=1):
    def text(start, seconds, prices):
        times = [datetime.fromtimestamp(start + n * seconds, zone) for n in range(len(prices) + 1)]
        rows = [line(*each) for each in zip(times, times[1:], prices, strict=False)]
        return "\n".join([header, *rows[::order], ""])

    return text


def _json(key, item, order=1):
    def text(start, seconds, prices):
        times = [iso_time(start + n * seconds) for n in range(len(prices) + 1)]
        items = [item(*each) for each in zip(times, times[1:], prices, strict=False)]
        return json.dumps({"areas": [{"code": "x"}], key: items[::order]})

    return text


def _energinet(start, _, price):
    times = f"{start.astimezone(UTC):%Y-%m-%d %H:%M};{start:%Y-%m-%d %H:%M}"
    return f"{times};DK1;1,000000;7,460000\n{times};DK2;{price},000000;{price * 7},000000"


PRICE_FILES = {
    "nord-pool": (
        _table(
            "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO5 Price (EUR)",
            lambda a, b, price: f"{a:%d.%m.%Y %T};{b:%d.%m.%Y %T};1.00;{price}.00",
        ),
        Choice(area="no5"),
    ),
    "nord-pool-two-rows": (
        _table(
            "Delivery Start (CET);Delivery End (CET);FI;EE\n;;Price (EUR);Price (EUR)",
            lambda a, b, price: f"{a:%d.%m.%Y %T};{b:%d.%m.%Y %T};{price};1",
        ),
        Choice(area="FI"),
    ),
    "nord-pool-json": (
        _json(
            "multiAreaEntries",
            lambda a, b, p: {"deliveryStart": a, "deliveryEnd": b, "entryPerArea": {"NL": p}},
        ),
        Choice(),
    ),
    "smard": (
        _table(
            "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Berechnete Auflösungen;"
            "Österreich [€/MWh] Berechnete Auflösungen;DE/AT/LU [€/MWh] Berechnete Auflösungen",
            lambda a, b, price: f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};1,50;{price},00;-",
        ),
        Choice(area="Österreich"),
    ),
    "smard-english": (
        _table(
            "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions",
            lambda a, b, price: f"{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{price}.00",
        ),
        Choice(),
    ),
    "smard-older": (
        _table(
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen",
            lambda a, b, price: f"{a:%d.%m.%Y;%H:%M};{b:%H:%M};{price},00",
        ),
        Choice(),
    ),
    "energinet": (
        _table("TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK", _energinet, order=-1),
        Choice(area="DK2", currency="EUR"),
    ),
    "energinet-json": (
        _json("records", lambda a, _, p: {"HourUTC": a[:-1], "SpotPriceDKK": p}, order=-1),
        Choice(),
    ),
    "octopus": (
        _table(
            "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)",
            lambda a, b, price: f"{a:%d/%m/%Y %H:%M},{b:%d/%m/%Y %H:%M},{price / 10},-9",
            UK,
        ),
        Choice(),
    ),
    "octopus-json": (
        _json(
            "results",
            lambda a, b, p: {
                "value_exc_vat": 1,
                "value_inc_vat": p / 10,
                "valid_from": a,
                "valid_to": b,
            },
            order=-1,
        ),
        Choice(),
    ),
    "unit-column": (
        _table("time,price,unit", lambda a, _, price: f"{a.isoformat()},{price},EUR/MWh"),
        Choice(),
    ),
}

# Each holds the same two stays: from 17:00 to 21:30 UTC with 14.2 kWh, and overnight with 30.
STAYS = [
    ("2026-02-03T17:00", "2026-02-03T21:30", 14_200),
    ("2026-02-03T22:15", "2026-02-04T06:00", 30_000),
]


def _each(form):
    return [
        form(n, *map(datetime.fromisoformat, stay[:2]), stay[2]) for n, stay in enumerate(STAYS)
    ]


def _acn(n, start, end, wh):
    return {
        "_id": f"s{n}",
        "connectionTime": f"{start:%a, %d %b %Y %T} GMT",
        "disconnectTime": f"{end:%a, %d %b %Y %T} GMT",
        "kWhDelivered": wh / 1000,
        "stationID": f"box{n}",
        "userID": None,
        "userInputs": [{"kWhRequested": 99}],
    }


def cdr(n, start, end, wh):
    return {
        "id": f"s{n}",
        "start_date_time": start.isoformat(),
        "end_date_time": end.isoformat(),
        "cdr_location": {"evse_uid": f"box{n}"},
        "charging_periods": [{"start_date_time": start.isoformat()}],
        "total_energy": wh / 1000,
    }


def _steve(n, start, end, wh):
    return f"s{n},box{n},1,tag,{start:%FT%T}.000Z,{77_000 * n},{end:%FT%T}.000Z,{77_000 * n + wh}\n"


def _apart(n, start, end, wh):
    start, end = (moment.replace(tzinfo=UTC).astimezone(CET) for moment in (start, end))
    return f"s{n};box{n};{start:%d.%m.%Y;%H:%M};{end:%d.%m.%Y;%H:%M};{wh}\n"


SESSION_FILES = {
    "acn": json.dumps({"_meta": {"site": "x"}, "_items": _each(_acn)}, indent=2),
    "ocpi": json.dumps({"data": _each(cdr), "status_code": 1000}),
    "ocpi-lines": "\n".join(map(json.dumps, _each(cdr))),
    "steve": "transaction_pk,charge_box_id,connector_id,id_tag,start_timestamp,start_value,"
    "stop_timestamp,stop_value\n" + "".join(_each(_steve)),
    "date-and-time": "Session;Charger;Start date;Start time;End date;End time;Energy (Wh)\n"
    + "".join(_each(_apart)),
}
