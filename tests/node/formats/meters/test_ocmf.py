import base64
import html
import json
import re

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from phaseledger.node.formats.meters.ocmf import readings_of
from phaseledger.node.formats.meters.ocmf_records import MAX_OCMF_BYTES, verified_payload
from phaseledger.settlement.errors import InputError, RefusedError
from phaseledger.settlement.terms import Metric
from tests.node.formats.meters.devices import (
    ocmf_file,
    ocmf_reading,
    ocmf_record,
    public_hex,
    read,
    registers_wh,
    remarks,
    written,
)

FOLDER = "data/meter_ocmf"
# Import and export in Wh, and the remarks besides that the key came with the file.
READ = {
    "20211007-device-with-evt-ocmf-sss-ses": ((0, 0), {"meter_error": 2}),
    # Bare coordinates and a bare r, s.
    "OCMF-receipt-with_publickey_and_data": ((0, 0), {"signature_form": 1, "meter_error": 3}),
    # secp256k1, a key in base64, padded strings and a reading in seconds.
    "OCMF_Test_Data_00": ((0, 0), {"unused_value": 1}),
    "Ocmf_Example_OBIS_98.8.0_2.8.0": ((1000, 1000), {}),
    "VW_OCMF_load": ((1101, 0), {}),  # Later readings omit fields.
    # Not XML, secp192r1, wrongly padded DER, and 534 Wh between the two that are not billed.
    "ocmf-compleo-daten": (
        (268 + 266, 0),
        {"signature_form": 1, "out_of_order": 1, "missing_record": 2},
    ),
    "ocmf_sec": ((0, 0), {"unused_value": 1}),
    "ocmf_tariff_1": ((0, 0), {"clock_unset": 2}),  # 1970, and no SA
    "test_ocmf_ebee_01": ((0, 0), {}),  # a key with spaces
    "test_ocmf_keba_kcp30": ((0.1, 0), {}),
}
REFUSED = {
    "OCMF-receipt-with_import_and_export": (RefusedError, "line 4: bad signature"),
    "second_key_fail_ocmf": (RefusedError, "on secp256k1, and the key is on secp256r1"),
    "test_ocmf_ebee_02": (RefusedError, "line 4: bad signature"),
    "test_ocmf_keba_kcp30_fail": (RefusedError, "line 4: bad signature"),
    "test_ocmf_transaction_two_values": (InputError, "lacks the curve secp192k1"),
}
BEGIN, END = ocmf_reading(0, "B", 10), ocmf_reading(600, "E", 12.5)
WHOLE = ocmf_record(1, BEGIN, END)
OTHER_KEY = ec.derive_private_key(7, ec.SECP256R1())


def noted(data):
    return {name: count for name, count in remarks(data).items() if name != "key_from_file"}


def test_every_real_file_is_listed(shared):
    assert {path.stem for path in (shared / FOLDER).glob("*.xml")} == {*READ, *REFUSED}


@pytest.mark.parametrize("name", READ)
def test_each_real_file_that_verifies_is_read_with_its_quirks_named(shared, name):
    data = read(shared / FOLDER / f"{name}.xml")
    assert (registers_wh(data), noted(data)) == READ[name]
    assert list(filter(data.knows, Metric)) == [Metric.NET]


@pytest.mark.parametrize("name", REFUSED)
def test_each_other_real_file_is_refused_for_its_own_reason(shared, name):
    kind, reason = REFUSED[name]
    with pytest.raises(kind, match=reason):
        read(shared / FOLDER / f"{name}.xml")


@pytest.mark.parametrize(("name", "sound"), [("second_key_fail_ocmf", 0), ("test_ocmf_ebee_02", 1)])
def test_the_sound_half_of_a_failing_file_verifies_alone(shared, tmp_path, name, sound):
    values = re.findall("<value .*?</value>", (shared / FOLDER / f"{name}.xml").read_text(), re.S)
    assert noted(read(written(tmp_path, values[sound]))) == {"open_transaction": 1}


def test_a_missing_curve_is_named_from_the_key_when_the_record_names_none(shared, tmp_path):
    text = (shared / FOLDER / "test_ocmf_transaction_two_values.xml").read_text()
    with pytest.raises(InputError, match=r"lacks the key's curve.*1\.3\.132\.0\.31"):
        read(written(tmp_path, text.replace('"SA":"ECDSA-secp192k1-SHA256",', "")))


def test_a_key_that_the_user_trusts_overrules_the_files(tmp_path):
    forged = written(tmp_path, ocmf_file(ocmf_record(1, BEGIN, END, key=OTHER_KEY), key=OTHER_KEY))
    assert remarks(read(forged)) == {"key_from_file": 1}
    with pytest.raises(RefusedError, match="bad signature"):
        read(forged, public_key=public_hex())
    data = read(written(tmp_path, WHOLE), public_key=public_hex())
    assert (registers_wh(data), remarks(data), data.public_key) == ((2500, 0), {}, public_hex())


@pytest.mark.parametrize(
    ("name", "curve"), [("brainpool256r1", ec.BrainpoolP256R1()), ("secp384r1", ec.SECP384R1())]
)
def test_the_formats_other_curves_verify(tmp_path, name, curve):
    key = ec.derive_private_key(99, curve)
    record = ocmf_record(1, BEGIN, END, key=key, SA=f"ECDSA-{name}-SHA256")
    assert registers_wh(read(written(tmp_path, ocmf_file(record, key=key)))) == (2500, 0)


def test_escaped_xml_and_a_signature_in_base64_verify(tmp_path):
    signed, _, signature = WHOLE.rpartition("|")
    encoded = base64.b64encode(bytes.fromhex(json.loads(signature)["SD"])).decode()
    record = html.escape(f"{signed}|{json.dumps({'SE': 'base64', 'SD': encoded})}")
    assert registers_wh(read(written(tmp_path, ocmf_file(record)))) == (2500, 0)


@pytest.mark.parametrize(
    ("records", "wh", "expected"),
    [
        ([WHOLE, WHOLE], 2500, {"repeated": 1}),
        ([ocmf_record(2, END), ocmf_record(1, BEGIN)], 2500, {"out_of_order": 1}),
        ([ocmf_record(1, BEGIN, END | {"EF": "E"})], 0, {"meter_error": 1}),
        ([ocmf_record(1, BEGIN, END | {"ST": "M"})], 0, {"meter_error": 1}),
        ([ocmf_record(1, BEGIN, END | {"TX": "C"})], 2500, {"open_transaction": 1}),
        ([ocmf_record(1, *(r | {"RI": "01-00:B2.08.00*FF"} for r in (BEGIN, END)))], 2500, {}),
        ([ocmf_record(1, BEGIN | {"TX": ""}, END | {"TX": ""})], 2500, {}),
    ],
)
def test_only_sound_readings_of_one_transaction_are_billed(tmp_path, records, wh, expected):
    data = read(written(tmp_path, ocmf_file(*records)))
    assert (registers_wh(data)[0], noted(data)) == (wh, expected)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (WHOLE, "without a public key"),
        (ocmf_file(WHOLE[:-9]), "line 3: the record is not OCMF"),
        (ocmf_file(WHOLE).replace("3059", "3159"), "public key cannot be read"),
        (ocmf_file(ocmf_record(1, BEGIN, SA="RSA-2048")), "'RSA-2048' is not known"),
        (ocmf_file(WHOLE, ocmf_record(1, BEGIN)), "line 7: record T1 says something else"),
        (ocmf_file(ocmf_record(1, BEGIN, END | {"RV": 9})), "register runs backwards"),
        (ocmf_file(ocmf_record(1, END | {"TX": "B"}, BEGIN | {"TX": "E"})), "clock runs backwards"),
        (ocmf_file(ocmf_record(1, BEGIN | {"RU": "J"})), "needs Wh or kWh"),
        (
            ocmf_file(WHOLE) + ocmf_file(ocmf_record(2, BEGIN, key=OTHER_KEY), key=OTHER_KEY),
            "swapped",
        ),
        ("OCMF|" + '{"a":' * 50 + "0" + "}" * 50, "nested more than 32"),
    ],
)
def test_records_that_cannot_be_billed_are_refused_by_name(tmp_path, text, named):
    with pytest.raises(InputError, match=named):
        read(written(tmp_path, text))


def test_entities_are_never_expanded_and_a_huge_file_is_refused(tmp_path):
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 30))
    text = f"<!DOCTYPE values [{entities}]>" + ocmf_file(f"&e29;&#{'9' * 5000};{WHOLE}")
    assert registers_wh(read(written(tmp_path, text))) == (2500, 0)
    with pytest.raises(InputError, match="limit is 16 MiB"):
        read(written(tmp_path, WHOLE + " " * MAX_OCMF_BYTES))


@pytest.mark.parametrize(
    ("flags", "wh"), [({}, 1000), ({"EF": "E"}, 1000), ({"EF": "Et"}, 1000), ({"EF": "t"}, 4000)]
)
def test_an_exception_voids_the_rest_of_its_transaction_unless_it_is_of_the_time(
    tmp_path, flags, wh
):
    readings = [ocmf_reading(600 * n, step, 10 + n) for n, step in enumerate("BCXCE")]
    readings[2] |= flags
    readings += [ocmf_reading(4000, "B", 14), ocmf_reading(4600, "E", 14.5)]
    records = [ocmf_record(page, reading) for page, reading in enumerate(readings, 1)]
    assert registers_wh(read(written(tmp_path, ocmf_file(*records))))[0] == wh + 500


@pytest.mark.parametrize(
    "stamp", ["1970-01-01T00:00:00,000+0000 U", "2099-01-01T00:00:00,000+0000 U", "?"]
)
def test_energy_is_billed_whatever_a_time_that_is_flagged_says(tmp_path, stamp):
    middle = ocmf_reading(300, "X", 11, EF="t", TM=stamp)
    data = read(written(tmp_path, ocmf_file(ocmf_record(1, BEGIN, middle, END | {"EF": ""}))))
    assert (registers_wh(data)[0], data.end - data.start) == (2500, 600)


def test_one_record_is_verified_and_read_without_a_file():
    payload = verified_payload(WHOLE.encode().hex(), public_hex())
    assert [(r.step, r.import_mwh, r.faulty) for r in readings_of(payload)] == [
        ("B", 10_000_000, False),
        ("E", 12_500_000, False),
    ]
    with pytest.raises(RefusedError, match="bad signature"):
        verified_payload(WHOLE, public_hex(OTHER_KEY))
