"""MetaMask adds no network whose RPC address is plain HTTP, unless it is on the same machine."""

import shutil
import subprocess

import pytest

from tests.conftest import ROOT

SWITCH_CHAIN = """
const provider = {
  async request({ method }) {
    if (method === "eth_chainId") return "0x1";
    if (method === "wallet_addEthereumChain") throw new Error("asked to add it");
    throw Object.assign(new Error("unknown chain"), { code: 4902 });
  },
};
globalThis.location = new URL(process.argv[2]);
globalThis.window = Object.assign(new EventTarget(), { ethereum: provider });
const { state } = await import("./shell/state.js");
(await import("./shell/wallet.js")).findWallets();
state.market = { chain_id: 1337, rpc_path: "/rpc" };
await state.wallets[0].switchChain().catch((error) => console.log(error.message));
"""


@pytest.mark.parametrize(
    ("page", "said"),
    [
        ("http://garage.example:8000/", "over HTTPS"),
        ("http://localhost:8000/", "asked to add it"),
        ("https://garage.example/", "asked to add it"),
    ],
)
def test_a_page_on_plain_http_says_why_its_chain_cannot_be_added(tmp_path, page, said):
    """The page's address is only text here: nothing is fetched."""
    shutil.copytree(ROOT / "node/web/static", tmp_path, dirs_exist_ok=True)
    (tmp_path / "package.json").write_text('{"type": "module"}')
    (tmp_path / "switch.js").write_text(SWITCH_CHAIN)
    assert said in subprocess.check_output(["node", tmp_path / "switch.js", page], text=True)
