"""The commands of docs/test-network.md, on two chains that pass for ordinary networks."""

import re
import secrets
import shlex
import subprocess
from decimal import Decimal
from functools import partial
from string import Template

import pytest

from phaseledger.node.chain import Market, RpcChain
from tests.conftest import ROOT
from tests.node.chain.balancer import Balancer
from tests.node.chain.markets import key_of
from tests.node.chain.provider import in_front_of
from tests.support.anvil import anvil
from tests.support.hardhat import hardhat

PAGE = (ROOT / "docs/test-network.md").read_text()
NETWORKS = {
    "anvil under Osaka": partial(anvil, "--enable-tx-gas-limit", hardfork="osaka"),
    "Hardhat under Amsterdam": partial(hardhat, capped=True),
}
OTHER_MEMBERS = 495


class Shell:
    """As much of a shell as the page uses, with `phaseledger` run in this process."""

    def __init__(self, cli, monkeypatch):
        self.cli, self.monkeypatch, self.variables, self.failed = cli, monkeypatch, {}, []

    def run(self, line):
        if not (assignment := re.fullmatch(r"(export )?(\w+)=(.*)", line)):
            return self.output(line)
        exported, name, value = assignment.groups()
        value = re.sub(r"\$\((.*)\)", lambda inner: self.output(inner[1]), value)
        [self.variables[name]] = self.words(value)
        if exported:
            self.monkeypatch.setenv(name, self.variables[name])
        return ""

    def words(self, text):
        return shlex.split(Template(text).substitute(self.variables))

    def output(self, command):
        if command == "openssl rand -hex 32":
            return secrets.token_hex(32)
        command, _, field = command.partition(" | jq -r .")
        program, *words = self.words(command)
        assert program == "phaseledger"
        outcome = self.cli(*words)
        if outcome.code:
            assert "error:" not in outcome.err, f"{command}: {outcome.err}"
            self.failed.append(words[0])
        return outcome.json[field] if field else outcome.out.strip()


@pytest.mark.parametrize("network", NETWORKS)
def test_the_walk_through_ends_with_a_paid_round_and_a_withdrawal(
    cli, monkeypatch, tmp_path, network
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    others = (key_of(f"member {n}").address for n in range(OTHER_MEMBERS))
    (tmp_path / "members.csv").write_text("\n".join(["address", *others]))
    shell, balancer = (
        Shell(cli, monkeypatch),
        Balancer(lag_blocks=2, drops_every=3, range_blocks=10),
    )

    def sleep(seconds):
        if seconds > 4:  # Only the wait for the gate is longer than that for a server.
            chain.request("evm_increaseTime", 100)
        chain.request("evm_mine")

    with NETWORKS[network]() as url, RpcChain(url) as chain, in_front_of(url, balancer) as front:
        monkeypatch.setattr("time.sleep", sleep)
        page = re.sub(r"https://sepolia\S+", front, PAGE).replace("=11155111", "=31337")
        for line in re.findall(r"^\$ (.*)", page, re.MULTILINE):
            if line.startswith("auditors="):  # the faucet
                chain.give_gas(shell.variables[name] for name in ("cso", "ann"))
                chain.request("hardhat_mine", "0x3")
            if "--accept grid" in line:
                shell.run("phaseledger enrol trial/market --table members.csv --key trial/cso.json")
            if "signatures/first.json" in line:  # The auditors come later, with no index yet.
                chain.request("hardhat_mine", "0x40")
                monkeypatch.setenv("PHASELEDGER_CACHE", str(tmp_path / "auditors' cache"))
            printed = shell.run(line)
        assert min(balancer.faults[kind] for kind in ("lagged", "dropped", "limited")) > 0
        market, ann = Market.attach(chain, shell.variables["market"]), shell.variables["ann"]
        assert (shell.failed, printed.splitlines()[-1]) == (["settle"], "The audit passed.")
        assert (market.version, len(market.members(1))) == (2, 500)
        assert market.history(1).price_micro == 200_000
        assert market.account(shell.variables["bob"]).balance == 2 * 10**6
        assert market.account(ann).balance == 0
        [statement] = tmp_path.glob(f"trial/statements/*{ann}*")
        total = Decimal(cli("verify", statement, "--json").json["total"])
        assert market.wallet_balance(ann) == (20 + total) * 10**6
        assert -3 < total <= -2
    assert '"confirmations": 3' in (tmp_path / "trial/market/market.json").read_text()


@pytest.mark.parametrize(
    "command",
    ["deploy", "enrol", "deposit", "withdraw", "open", "close", "settle", "void", "status"],
)
def test_a_ready_script_runs_its_command_with_the_words_it_is_given(command, tmp_path):
    script = tmp_path / command
    script.symlink_to(ROOT / "scripts" / command)
    # Beside it stands a launcher that only prints, since the real one may install packages.
    (tmp_path / "phaseledger").write_text('#!/bin/sh\nprintf "%s|" "$@"\n')
    (tmp_path / "phaseledger").chmod(0o755)
    assert subprocess.check_output([script, "my market"], text=True) == f"{command}|my market|"
