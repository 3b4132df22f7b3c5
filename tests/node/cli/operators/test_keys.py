"""keys, and where commands get their key from."""

import io
import json
import shutil
import stat
import subprocess

import pytest

from phaseledger.node.chain.keystore import read_keystore, write_keystore
from phaseledger.node.cli import options
from phaseledger.settlement.errors import InputError
from tests.conftest import ROOT
from tests.node.cli.operators.desk import ACTORS, address

KEY = ACTORS["ann"].key
PASSWORD = "correct horse"

# ethers opens our file, and writes the same key into one of its own.
ETHERS = """
const { Wallet, encryptKeystoreJsonSync } = require("ethers");
const wallet = Wallet.fromEncryptedJsonSync(require("fs").readFileSync(0, "utf8"), process.argv[1]);
console.log(encryptKeystoreJsonSync(wallet, process.argv[1], { scrypt: { N: 16 } }));
"""


@pytest.fixture
def keystore(tmp_path):
    write_keystore(tmp_path / "ann.json", KEY, PASSWORD)
    return tmp_path / "ann.json"


def test_a_new_key_is_private_encrypted_and_never_overwritten(cli, tmp_path, monkeypatch):
    path = tmp_path / "keys" / "new.json"
    assert "no terminal" in cli("keys", "new", path).err
    monkeypatch.setenv("PHASELEDGER_PASSWORD", "short")
    assert (cli("keys", "new", path).code, path.exists()) == (2, False)
    monkeypatch.setenv("PHASELEDGER_PASSWORD", PASSWORD)
    made, text = cli("keys", "new", path), path.read_text()
    key = read_keystore(path, PASSWORD)
    assert made.out.strip() == key.address
    assert key.secret.hex() not in made.out + made.err + text
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert (cli("keys", "new", path).code, path.read_text()) == (2, text)
    assert cli("keys", "new", tmp_path / "other.json").out != made.out

    monkeypatch.setenv("PHASELEDGER_PASSWORD", "wrong horse")
    assert cli("keys", "show", path).out == made.out
    assert "the password is wrong" in cli("keys", "check", path).err


def test_a_key_is_imported_from_standard_input_and_no_error_repeats_it(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PHASELEDGER_PASSWORD", PASSWORD)
    monkeypatch.setattr("sys.stdin", io.StringIO(f"0x{KEY.secret.hex()}\n"))
    assert cli("keys", "import", tmp_path / "k", "--json").json["address"] == KEY.address
    monkeypatch.setenv("PHASELEDGER_KEY", KEY.secret.hex()[:-1])
    for refused in (cli("keys", "import", tmp_path / "l"), cli("keys", "check", KEY.secret.hex())):
        assert refused.code == 2
        assert KEY.secret.hex()[:16] not in refused.out + refused.err


def test_a_password_typed_for_a_new_key_is_asked_twice(cli, tmp_path, monkeypatch):
    typed = iter([PASSWORD, "correct house", PASSWORD, PASSWORD])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr(options, "getpass", lambda prompt: next(typed))
    assert [cli("keys", "new", tmp_path / "k").code for _ in range(2)] == [2, 0]


def test_keystores_go_to_and_from_ethers(keystore, tmp_path):
    if not (shutil.which("node") and (ROOT / "node_modules" / "ethers").is_dir()):
        pytest.skip("ethers is not installed: run scripts/contracts install")
    command = ["node", "-e", ETHERS, PASSWORD]
    theirs = subprocess.check_output(command, input=keystore.read_bytes(), cwd=ROOT)
    (tmp_path / "theirs.json").write_bytes(theirs)
    assert read_keystore(tmp_path / "theirs.json", PASSWORD).secret == KEY.secret


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda k: k.update(version=4), "not a version 3"),
        (lambda k: k["crypto"].pop("mac"), "damaged"),
        (lambda k: k["crypto"].update(kdf=[]), "damaged"),
        (lambda k: k["crypto"]["cipherparams"].update(iv="00" * 16), "damaged"),
        (lambda k: k["crypto"]["kdfparams"].update(n=2**40), "far more work"),
        (lambda k: k["crypto"]["kdfparams"].update(n=-1), "damaged"),
    ],
)
def test_a_damaged_keystore_is_refused_in_words(keystore, damage, problem):
    fields = json.loads(keystore.read_text())
    damage(fields)
    keystore.write_text(json.dumps(fields))
    with pytest.raises(InputError, match=problem):
        read_keystore(keystore, PASSWORD)


def test_a_keystore_with_a_password_file_outranks_the_environment(desk, keystore, tmp_path):
    (tmp_path / "password").write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
    words = ("--amount", 1, "--key", keystore, "--password-file", tmp_path / "password")
    assert desk.ask("withdraw", *words, by="bob")["member"] == address("ann")
