// The Verify button, and what it found.

import { Field, Form, useTask } from "../../shell/forms.js";
import { Badge, Card, List, Quiet } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { html, useState } from "../../shell/view.js";
import { rpcUrl } from "../../shell/wallet.js";
import { Explored } from "../explorer.js";
import { verifyRound } from "./checks.js";
import { readRpcUrl } from "./rpc.js";

const VERDICTS = {
  holds: ["good", "Holds"],
  fails: ["bad", "Fails"],
  unknown: ["warn", "Not known"],
};

/** A result speaks of the figures that were checked, so it goes when the node serves others. */
export function VerifyCard({ number, round, bids, transactions }) {
  if (round.bids === null) {
    return html`<${Card} title="Verify"><${Quiet}>There is nothing to check until its bids are on the chain.<//><//>`;
  }
  const shown = { number, round, bids, transactions };
  return html`<${Verifier} key=${JSON.stringify(shown)} shown=${shown} />`;
}

function Verifier({ shown }) {
  const task = useTask();
  const [found, setFound] = useState(
    /** @type {Awaited<ReturnType<typeof verifyRound>> | null} */ (null),
  );
  const { chain_id: chain, rpc_path: own, market } = state.market;
  const [typed, setTyped] = useState(kept.get(`rpc/${market}`) ?? (own ? rpcUrl() : ""));

  async function verify(_values, progress) {
    setFound(null);
    const url = readRpcUrl(typed);
    const result = await verifyRound(shown, url, progress);
    kept.set(`rpc/${market}`, url);
    setFound(result);
    const verdicts = result.checks.map((check) => check.verdict);
    if (verdicts.includes("fails")) throw new Error("Verification failed. Do not trust this page.");
    if (verdicts.includes("unknown")) throw new Error("Not verified: some checks got no answer.");
    return "Verified: all that this browser checked holds.";
  }

  const hint = own
    ? "This market's chain runs inside this node, so that is no independent source."
    : `Any provider for chain ${chain} that you trust. The address stays in this browser.`;
  return html`<${Card} title="Verify">
    <p>Your browser works the auction out again, and checks the signatures and your own statement against the chain.</p>
    <${Form} task=${task} job=${verify} submit="Verify">
      <${Field} label="RPC address" hint=${hint} value=${typed} required inputmode="url" spellcheck=${false}
        autocapitalize="off" placeholder="https://" onInput=${(event) => setTyped(event.target.value)} />
    <//>
    ${found && html`<${Found} ...${found} />`}
  <//>`;
}

function Found({ checks, skipped }) {
  const entry = ({ name, verdict, words }) => html`
    <div class="heading"><h3>${name}</h3><${Badge} tone=${VERDICTS[verdict][0]}>${VERDICTS[verdict][1]}<//></div>
    <p class="long">${words}</p>`;
  return html`
    <${List} items=${checks.map(entry)} />
    <h3>What was not checked</h3>
    <ul class="points">
      ${skipped.map((words) => html`<li>${words}</li>`)}
      <li>That this is the market you mean: <${Explored} kind="address" value=${state.market.market} whole /></li>
    </ul>`;
}
