// The way in for whoever has no invitation at hand.

import { call, get } from "../../shell/api.js";
import { money } from "../../shell/format.js";
import { Action, Form, useTask } from "../../shell/forms.js";
import { ethers, keepKey, keptKey, keySigner } from "../../shell/keys.js";
import { Card, Folded, Link, Note, Quiet, Row } from "../../shell/parts.js";
import { refresh } from "../../shell/polling.js";
import { currentPath, go } from "../../shell/router.js";
import { begin, newSession, signIn, signOut } from "../../shell/session.js";
import { session, state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { html, useEffect } from "../../shell/view.js";
import { deliver, sendMandate, signed } from "../actions.js";
import { mandate } from "../own.js";
import { holdsOnlyCopy, keyOf, newDeviceKey, newKey, WordsField } from "./owner.js";

const grant = () => state.market.playground?.grant;

/** What stands between the visitor and a member's page, or null for a member who is signed in. */
export function wayIn() {
  if (!state.session) return html`<${SignInCard} />`;
  return state.me?.member === false ? html`<${MembershipCard} />` : null;
}

export function SignInPage() {
  useEffect(() => void (state.session && currentPath() && go("", true)));
  const promise = html`<p class="lead">
    Plug in at any time, and your car is ready when you are. You never pay more than the posted price, and anyone can check every bill.
  </p>`;
  return html`<div class="stack narrow">
    ${state.site.garage && state.site.serves === "operator" && promise}
    <${SignInCard} />
    <p><${Link} to="rounds">See the market's history<//></p>
  </div>`;
}

export function SignInCard() {
  const task = useTask();
  const restoring = useTask();
  const { wallets, signedOutBecause, site } = state;
  const connect = (wallet) =>
    html`<${Action} task=${task} job=${(progress) => signIn(wallet, progress)}>Connect ${wallet.name}<//>`;
  const newcomer = grant()
    ? html`
      <${Action} task=${task} job=${tryIt} class="primary">Try it with play money<//>
      <${Quiet}>You get an account on this device, with ${money(grant())} in it.<//>`
    : site.serves === "operator" &&
      html`<p>New here? Open the link or scan the code that the station operator gave you.</p>`;
  return html`<${Card} title="Sign in">
    ${signedOutBecause && html`<${Note} tone="warn">${signedOutBecause} Sign in again to carry on.<//>`}
    ${newcomer}
    ${wallets.map(connect)}
    ${task.status}
    <${Folded} summary="I have a backup">
      <${Form} task=${restoring} job=${restore} submit="Sign in"><${WordsField} /><//>
    <//>
  <//>`;
}

/** An auditor's node is only read, so it is left with no key. */
async function restore({ words }, progress) {
  const own = await keyOf(words);
  const signer = keySigner(own.account, own.secret);
  if (state.site.serves === "auditor") return signIn(signer);
  if (holdsOnlyCopy() && keptKey()?.account !== own.account) {
    throw new Error("This browser holds the only copy of another account. Use another browser.");
  }
  const asOwner = await newSession(signer);
  if (!(await call("v1/me", { session: asOwner })).member) {
    throw new Error("That backup is of no account at this station.");
  }
  if (state.market.contract === 1) {
    keepKey({ ...own, saved: true });
    return begin(asOwner);
  }
  progress("Adding this device to your account…");
  const device = await newDeviceKey();
  const body = { key: device.account, allowed: true };
  const draft = await call("v1/drafts/device", { method: "POST", body, session: asOwner });
  await deliver(draft.path, await signed(draft, signer, own.account, progress));
  keepKey({ account: own.account, secret: device.secret, device: device.account, saved: true });
  return signIn(keySigner(own.account, device.secret));
}

async function tryIt(progress) {
  const key = keptKey() ?? (await ticketKey()) ?? (await newKey());
  keepKey(key);
  const fresh = await newSession(keySigner(key.account, key.secret));
  await joinPlayground(fresh);
  await begin(fresh);
  if (state.site.bills_stays && !mandate()) {
    await sendMandate((await get("v1/me/overview")).usual_cap, progress);
  }
}

/** The first release kept a ticket, from which a playground derived the visitor's key. */
async function ticketKey() {
  if (!kept.get("ticket")) return null;
  const { id, computeAddress } = await ethers();
  const secret = id(
    `phaseledger throwaway key/visitor of ${state.market.market}/${kept.get("ticket")}`,
  );
  return { account: computeAddress(secret).toLowerCase(), secret };
}

function joinPlayground(joining) {
  const body = { deposit: joining.signer.silent };
  return call("v1/playground/members", { method: "POST", body, session: joining });
}

function MembershipCard() {
  const task = useTask();
  if (grant()) {
    const join = () => joinPlayground(session()).then(refresh);
    return html`<${Card} title="Join the playground">
      <p>You get a simulated meter, and ${money(grant())} of play money in your wallet to deposit.</p>
      <${Action} task=${task} job=${join} class="primary">Join and get play money<//>
      ${task.status}
    <//>`;
  }
  return html`<${Card} title="You are not a member yet">
    <p>Ask the station operator for an invitation, or to enrol this address:</p>
    <p><code>${session().account}</code></p>
    <${Row}><button type="button" onClick=${() => signOut()}>Use another account</button><//>
  <//>`;
}
