// The way in: signing in, and becoming a member.

import { call } from "../shell/api.js";
import { money } from "../shell/format.js";
import { Action, useTask } from "../shell/forms.js";
import { ethers, keepKey, keptKey, keySigner } from "../shell/keys.js";
import { Card, Note, Quiet, Row } from "../shell/parts.js";
import { refresh } from "../shell/polling.js";
import { go } from "../shell/router.js";
import { begin, newSession, signIn, signOut } from "../shell/session.js";
import { session, state } from "../shell/state.js";
import { html, useEffect } from "../shell/view.js";

const grant = () => state.market.playground?.grant;

/** What stands between the visitor and a member's page, or null for a member who is signed in. */
export function wayIn() {
  if (!state.session) return html`<${SignInCard} />`;
  return state.me?.member === false ? html`<${MembershipCard} />` : null;
}

export function SignInPage() {
  useEffect(() => void (state.session && go("", true)));
  return html`<div class="stack narrow"><${SignInCard} /></div>`;
}

export function SignInCard() {
  const task = useTask();
  const { wallets, signedOutBecause } = state;
  const connect = (wallet) =>
    html`<${Action} task=${task} job=${(progress) => signIn(wallet, progress)}>Connect ${wallet.name}<//>`;
  return html`<${Card} title="Sign in">
    ${signedOutBecause && html`<${Note} tone="warn">${signedOutBecause} Sign in again to carry on.<//>`}
    ${grant() && html`<${Action} task=${task} job=${tryIt} class="primary">Try it with play money<//>`}
    ${wallets.map(connect)}
    ${wallets.length > 0 && html`<${Quiet}>You sign a message to prove who you are. It moves no money.<//>`}
    ${!wallets.length && !grant() && html`<p>This browser has no wallet. You can look at every round without one.</p>`}
    ${task.status}
  <//>`;
}

async function tryIt() {
  const made = (await ethers()).Wallet.createRandom();
  const key = keptKey() ?? { account: made.address.toLowerCase(), secret: made.privateKey };
  keepKey(key);
  const fresh = await newSession(keySigner(key.account, key.secret));
  await joinPlayground(fresh);
  await begin(fresh);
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
