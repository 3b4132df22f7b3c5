import io
import shutil
import stat
import subprocess
from decimal import Decimal

import pytest

from phaseledger.node.chain.keystore import read_keystore
from phaseledger.node.cli.operators import house_key
from phaseledger.node.config.plan import Plan
from phaseledger.node.daemons.installation import founding
from phaseledger.node.devices.ocpp.central import password_hash
from phaseledger.node.store.directory import open_market
from phaseledger.settlement.errors import RefusedError


@pytest.fixture(autouse=True)
def _no_secrets_given(monkeypatch):
    for name in ("KEY", "PASSWORD", "RPC"):
        monkeypatch.delenv(f"PHASELEDGER_{name}", raising=False)


def test_with_no_answer_it_makes_a_garage_that_needs_no_key_to_be_given(tmp_path, cli, monkeypatch):
    folder = tmp_path / 'a "100%" $garage'
    drivers = ("--driver", 'Ann "A" Ø:04A1', "--driver", 'Ann "A" Ø:04A2', "--driver", "Bob")
    made = cli("init", folder, *drivers, "--url", "https://garage.example.org", "--json").json
    plan = Plan(folder / "plan.toml")
    assert [bay.phases for bay in plan.document.bays] == ["ABC", "BCA", "CAB", "ABC"]
    assert plan.garage.drivers['Ann "A" Ø'].tags == ("04A1", "04A2")
    for bay, charger in zip(plan.document.bays, made["chargers"], strict=True):
        assert charger["url"] == f"wss://garage.example.org/ocpp/{bay.id}"
        assert bay.password_sha256 == password_hash(charger["password"])
    assert not made["independent_auditors"]
    assert "NOT independent" in made["notes"][0]
    assert {stat.S_IMODE(each.stat().st_mode) for each in (folder / "keys").iterdir()} == {0o600}

    assert cli("deposit", folder, "--amount", 5, "--for", "Bob", "--mint").code == 0
    with open_market(folder) as opened:
        deposits = [opened.market.account(each["account"]).free for each in made["drivers"]]
    assert deposits == [100_000_000, 105_000_000]

    written = house_key.write_keystore
    monkeypatch.setattr(house_key, "write_keystore", lambda *given: written(*given, 2))
    (secret := tmp_path / "secret").write_text("Bob's own\n")
    assert (
        cli("house-key", folder, "bob", tmp_path / "bob.json", "--new-password-file", secret).code
        == 0
    )
    assert (
        read_keystore(tmp_path / "bob.json", "Bob's own").address == made["drivers"][1]["account"]
    )
    assert cli("house-key", folder, "Eve", tmp_path / "eve.json").code == 2
    assert "in use" in cli("init", folder).err

    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = shutil.copy(folder / "phaseledger.service", tmp_path)
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (checked.returncode, "phaseledger.service" in checked.stderr) == (0, False), (
        checked.stderr
    )


def test_a_terminal_is_asked_and_a_failed_attempt_is_taken_up_again(tmp_path, cli, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def refuse(*_):
        raise RefusedError("the network is away.")

    with monkeypatch.context() as patch:
        patch.setattr(founding, "seat_everyone", refuse)
        assert cli("init", tmp_path / "g").code == 1
    key = (tmp_path / "g/keys/operator.json").read_text()
    monkeypatch.setattr(
        "sys.stdin", Terminal("Europe/Oslo\nnok\n63\n2.5\n500\n\n1.2\nAnn:1, Bob:2\n")
    )
    outcome = cli("init", tmp_path / "g", "--single-phase", "--vat", "25")
    document = Plan(tmp_path / "g/plan.toml").document
    assert (document.timezone, document.site.fuse_a, len(document.bays)) == ("Europe/Oslo", 63, 500)
    assert (document.tariffs.import_price, len(document.drivers)) == (Decimal("1.2"), 2)
    assert (document.currency, document.vat_percent) == ("NOK", 25)
    assert "ws://127.0.0.1:8000/ocpp/bay-500" in outcome.out
    assert "NOT independent" in outcome.out
    assert (tmp_path / "g/keys/operator.json").read_text() == key


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        (("--timezone", "Mars/Base"), "Mars/Base"),
        (("--every", "7 min"), "divide a day"),
        (("--price", "cheap"), "--price"),
        (("--export-price", "9"), "above --price"),
        (("--driver", "Ann:1", "--driver", "Bob:1"), "given twice"),
        (("--driver", "Grid:1"), "name of a party"),
        (("--site-meter", "ftp://localhost"), "sunspec://"),
        (("--prices-url", "file:///prices"), "tariffs.url"),
        (("--token", "0x" + "11" * 20), "needs a network"),
        (("--quorum", 2), "no auditor"),
    ],
)
def test_a_bad_answer_leaves_nothing_behind(tmp_path, cli, options, problem):
    outcome = cli("init", tmp_path / "g", *options)
    assert (outcome.code, problem in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "g").exists()
