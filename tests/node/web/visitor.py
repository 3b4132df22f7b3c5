"""A person at a real browser, who finds things by their labels as a screen reader would."""

import json
import os
from pathlib import Path

import pytest
from playwright.sync_api import expect

MODULES = Path(__file__).parents[3] / "node_modules"
ETHERS, AXE = MODULES / "ethers/dist/ethers.umd.min.js", MODULES / "axe-core/axe.min.js"
PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
PATIENCE_MS = int(os.environ.get("PHASELEDGER_PATIENCE_MS", 120_000))
MARKUP = '<img src=x onerror="alert(1)"><b>bold</b>'

_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation",
  (event) => console.error(`policy violation: ${event.violatedDirective}`))"""

_AUDIT = """async (only) => {
  const options = { resultTypes: ["violations"], preload: false, ...(only && { runOnly: only }) };
  return (await axe.run(options)).violations
    .filter((each) => ["serious", "critical"].includes(each.impact))
    .map((each) => `${each.id}: ${each.nodes.map((node) => node.html.slice(0, 120))}`);
}"""

expect.set_options(timeout=PATIENCE_MS)


class Visitor:
    """`complaints` gathers console errors, uncaught errors and requests that leave the node."""

    def __init__(self, context, url):
        self.url, self.complaints, self._tolerated = url, [], []
        context.set_default_timeout(PATIENCE_MS)
        self.page = page = context.new_page()
        page.add_init_script(_REPORT_VIOLATIONS)
        page.on("console", self._hear)
        page.on("pageerror", lambda error: self.complaints.append(error.stack or str(error)))
        page.on("request", lambda sent: url in sent.url or self.complaints.append(sent.url))

    def tolerate(self, *failures):
        """Chromium logs each failed request as an error, also one that a test brings about."""
        self._tolerated += failures

    def _hear(self, said):
        if said.type == "error" and not any(each in said.text for each in self._tolerated):
            self.complaints.append(said.text)

    def install_wallet(self, key, announces=None, chain_id=1337):
        """With `announces` it is found by EIP-6963 under that name, else as window.ethereum."""
        if not ETHERS.exists():
            pytest.skip("ethers is not installed: run npm ci")
        settings = {"secret": secret_of(key), "announces": announces, "chainId": hex(chain_id)}
        scripts = (ETHERS, Path(__file__).with_name("wallet.js"))
        parts = [f"window.walletSettings = {json.dumps(settings)}"]
        self.page.add_init_script(";\n".join(parts + [s.read_text("utf-8") for s in scripts]))

    def open(self, path=""):
        self.page.goto(f"{self.url}/#/{path}")

    def connect(self, key, path=""):
        self.install_wallet(key)
        self.open(path)
        self.press("Connect your wallet")
        self.sees(key.address[:6], self.page.get_by_role("banner"))

    def press(self, name, within=None):
        (within or self.page).get_by_role("button", name=name).click()

    def follow(self, name):
        self.page.get_by_role("link", name=name, exact=True).click()

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def card(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def sees(self, text, within=None):
        expect(within or self.page.locator("body")).to_contain_text(text, use_inner_text=True)

    def download(self, button, folder):
        with self.page.expect_download() as started:
            self.press(button)
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def comes_back(self):
        """As on returning to the tab, which spares a test the wait for the next poll."""
        self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    def looks_well(self, name):
        """The page as it stands fits both screens, and axe finds nothing serious in either theme.

        With PHASELEDGER_PICTURES set, that folder gets its four pictures.
        """
        if not AXE.exists():
            pytest.skip("axe-core is not installed: run npm ci")
        page, size = self.page, self.page.viewport_size
        expect(page.get_by_text("Loading\N{HORIZONTAL ELLIPSIS}")).to_have_count(0)
        if not page.evaluate("'axe' in window"):
            page.evaluate(AXE.read_text("utf-8"))
        for screen, theme, rules in (PHONE, "light", None), (DESKTOP, "dark", ["color-contrast"]):
            self._show(screen, theme)
            assert self.fits_the_screen(), name
            assert page.evaluate(_AUDIT, rules) == [], name
        if folder := os.environ.get("PHASELEDGER_PICTURES"):
            for label, screen in ("phone", PHONE), ("desktop", DESKTOP):
                for theme in "light", "dark":
                    # As high as the page, so that a phone's tabs are at the picture's foot.
                    self._show(screen, theme)
                    height = page.evaluate("document.documentElement.scrollHeight")
                    self._show({**screen, "height": height}, theme)
                    page.screenshot(path=Path(folder) / f"{name}-{label}-{theme}.png")
        self._show(size, "light")

    def _show(self, screen, theme):
        self.page.set_viewport_size(screen)
        self.page.emulate_media(color_scheme=theme)

    def fits_the_screen(self):
        return self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def secret_of(key):
    return f"0x{key.secret.hex()}"
