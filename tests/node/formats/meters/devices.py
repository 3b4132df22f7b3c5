"""Simulated meters that write each format, and a short way to read what they wrote."""

import json
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from dsmr_parser.parsers import TelegramParser

from phaseledger.node.formats.meters.files import read_meter
from phaseledger.node.formats.meters.source import MeterOptions
from phaseledger.optimisation import four_wire
from phaseledger.settlement.slots import iso_time
from phaseledger.settlement.terms import Metric
from tests.settlement.metering.rounds import START

PHASOR_HEADER = "time,va,va_deg,vb,vb_deg,vc,vc_deg,ia,ia_deg,ib,ib_deg,ic,ic_deg"
POWER_HEADER = "time,pa_w,pb_w,pc_w"
OCMF_KEY = ec.derive_private_key(2026, ec.SECP256R1())


def read(*paths, slots=None, **options):
    return read_meter(paths, MeterOptions(**options), slots)


def written(folder, text, name="meter.txt"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def remarks(data):
    return {remark.name.lower(): count for remark, count in data.remarks.counts.items()}


def registers_wh(data, metric=Metric.NET):
    return tuple(mwh / 1000 for mwh in data.total_mwh.under(metric))


def flow_of(*states_va):
    """One prosumer on the reference feeder: voltage and current as (phase, state)."""
    flow = four_wire.solve(four_wire.Feeder.split(), np.array(states_va).T[:, None])
    return flow.voltage[:, 0], flow.current[:, 0]


def phasor_table(voltage, current, seconds=3600, to_angle=np.degrees, start=START):
    rows = [
        ",".join(
            [iso_time(start + n * seconds)]
            + [f"{abs(z):.6f},{to_angle(np.angle(z)):.6f}" for z in state]
        )
        for n, state in enumerate(np.vstack([voltage, current]).T)
    ]
    return "\n".join([PHASOR_HEADER, *rows, ""])


def power_table(rows, header=POWER_HEADER):
    """Each row is seconds after START, then the values."""
    lines = (",".join([iso_time(START + second), *map(str, rest)]) for second, *rest in rows)
    return "\n".join([header, *lines, ""])


def telegram(second, phase_w=(3600, 0, 0), register_wh=0, extra=(), meter="53494D31", stamp=None):
    """DSMR 5, with the CRC worked out by dsmr_parser."""
    local = datetime.fromtimestamp(START + second, UTC) + timedelta(hours=1)
    lines = [
        "/SIM5\\SIMULATED",
        "",
        "1-3:0.2.8(50)",
        f"0-0:1.0.0({stamp or f'{local:%y%m%d%H%M%S}W'})",
        f"0-0:96.1.1({meter})",
        f"1-0:1.8.1({register_wh / 1000:010.3f}*kWh)",
        "1-0:2.8.1(000000.000*kWh)",
        f"1-0:1.7.0({max(sum(phase_w), 0) / 1000:06.3f}*kW)",
        f"1-0:2.7.0({max(-sum(phase_w), 0) / 1000:06.3f}*kW)",
        *(
            f"1-0:{base + way}.7.0({max(sign * watts, 0) / 1000:06.3f}*kW)"
            for way, sign in ((1, 1), (2, -1))
            for base, watts in zip((20, 40, 60), phase_w, strict=False)
        ),
        *extra,
        "!",
    ]
    return sealed("\r\n".join(lines))


def sealed(body):
    return f"{body}{TelegramParser.crc16(body):04X}\r\n"


def sample(measurand, value, **fields):
    return {"measurand": measurand, "value": value, **fields}


def phase_powers(*watts, suffix="", **fields):
    return [
        sample("Power.Active.Import", str(w), phase=f"L{n}{suffix}", **fields)
        for n, w in enumerate(watts, 1)
    ]


def register(wh, **fields):
    return sample("Energy.Active.Import.Register", str(wh), **fields)


def meter_values(second, *entries, **fields):
    """An OCPP 1.6 frame with an entry for each list of samples, all at one time."""
    values = [{"timestamp": iso_time(START + second), "sampledValue": s} for s in entries]
    return [2, str(second), "MeterValues", {"connectorId": 1, "meterValue": values, **fields}]


def log(frames):
    return "".join(json.dumps(frame) + "\n" for frame in frames)


def ocmf_reading(second, step, kwh, **fields):
    moment = f"{datetime.fromtimestamp(START + second, UTC):%Y-%m-%dT%H:%M:%S},000+0000 S"
    return {"TM": moment, "TX": step, "RV": kwh, "RI": "1-b:1.8.0", "RU": "kWh", "ST": "G"} | fields


def ocmf_record(page, *readings, key=OCMF_KEY, **signature_fields):
    payload = {"FV": "1.0", "MS": "SIMULATED-1", "PG": f"T{page}", "RD": readings}
    return ocmf_signed(json.dumps(payload), key, **signature_fields)


def ocmf_signed(payload, key=OCMF_KEY, **signature_fields):
    signature = key.sign(payload.encode(), ec.ECDSA(hashes.SHA256(), deterministic_signing=True))
    return f"OCMF|{payload}|{json.dumps({'SD': signature.hex()} | signature_fields)}"


def public_hex(key=OCMF_KEY):
    form = serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    return key.public_key().public_bytes(*form).hex()


def ocmf_file(*records, key=OCMF_KEY):
    values = "".join(
        f"<value>\n<signedData>{record}</signedData>\n<publicKey>{public_hex(key)}</publicKey>\n"
        "</value>\n"
        for record in records
    )
    return f"<values>\n{values}</values>\n"


def start_frame(second, wh, connector=1, tag="blue"):
    stamp = iso_time(START + second)
    payload = {"connectorId": connector, "idTag": tag, "meterStart": wh, "timestamp": stamp}
    return [2, f"start {second} {connector}", "StartTransaction", payload]


def stop_frame(second, wh, transaction=4, **fields):
    payload = {"transactionId": transaction, "meterStop": wh, "timestamp": iso_time(START + second)}
    return [2, f"stop {second}", "StopTransaction", payload | fields]


def readout(second, kwh, *extra, prefix="1-1:", serial="7001"):
    """IEC 62056-21, in UTC, with its block check."""
    moment = datetime.fromtimestamp(START + second, UTC)
    lines = [f"C.1.0({serial})", f"0.9.1({moment:%H:%M:%S})", f"0.9.2({moment:%y-%m-%d})"]
    lines += [f"1.8.0({kwh:09.3f}*kWh)", "1.8.0*03(00001.000*kWh)", *extra]
    block = "".join(f"{prefix}{line}\r\n" for line in lines) + "!\r\n\x03"
    return f"/SIM5METER\r\n\x02{block}{chr(reduce(xor, block.encode()))}"


def shelly_pro(rows):
    """Each row is seconds after START, then Wh drawn and returned on each phase."""
    kinds = ("total_act_energy", "total_act_ret_energy")
    header = [
        "timestamp",
        *(f"{phase}_{kind}" for phase in "abc" for kind in kinds),
        "n_avg_current",
    ]
    lines = [header, *([START + second, *wh, 0.2] for second, *wh in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)
