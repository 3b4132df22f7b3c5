// How the operator signs in, by a link that works once, and out again.

import { Explored } from "../history/explorer.js";
import { call, remove } from "../shell/api.js";
import { Action, useTask } from "../shell/forms.js";
import { ethers } from "../shell/keys.js";
import { Card, Link, Note, Quiet, Row } from "../shell/parts.js";
import { keepPass, keptPass, PASS, passSigner } from "../shell/pass.js";
import { go } from "../shell/router.js";
import { resume, signIn, signOut } from "../shell/session.js";
import { session, state } from "../shell/state.js";
import { dayTime } from "../shell/times.js";
import { html, useRef } from "../shell/view.js";

export const isOperator = () =>
  state.site.serves === "operator" && state.session?.account === state.market.operator;

export function WayInPage() {
  return html`<div class="stack narrow"><${Card} title="Sign in">
    ${state.signedOutBecause && html`<${Note} tone="warn">${state.signedOutBecause}<//>`}
    <p>On the machine that runs this station, run this with the market's directory, and open the link that it prints:</p>
    <p><code>phaseledger sign-in DIR</code></p>
    <${Quiet}>If the operator's account is in a wallet, you can <${Link} to="sign-in">connect that<//> instead.<//>
  <//></div>`;
}

/** It takes a tap, so that a chat program's preview cannot use the link up. */
export function LinkPage({ code }) {
  const task = useTask();
  const made = useRef(/** @type {any} */ (null));
  async function enter() {
    made.current ??= (await ethers()).Wallet.createRandom();
    const pass = { address: made.current.address, secret: made.current.privateKey };
    const body = { code, key: pass.address };
    const taken = await call("v1/operator/browsers", { method: "POST", body, session: null });
    await signIn(passSigner(pass));
    keepPass({ ...pass, expiresAt: taken.expires_at });
    go("", true);
  }
  return html`<div class="stack narrow"><${Card} title="Use this browser">
    <p>It will see every member's name and stays, and can give credit from the operator's wallet. Use a device of your own.</p>
    <${Action} task=${task} job=${enter} class="primary">Sign in as the operator<//>
    ${task.status}
  <//></div>`;
}

export function OperatorAccountPage() {
  const task = useTask();
  const pass = session().signer.id === PASS ? keptPass() : null;
  async function leave() {
    // Without its key this browser is out, even if the node cannot be told.
    if (pass) await remove(`v1/operator/browsers/${pass.address}`).catch(() => {});
    keepPass(null);
    signOut();
    go("operator");
    if (pass) await resume();
  }
  return html`<div class="stack narrow"><${Card} title="Station operator">
    <p><${Explored} kind="address" value=${state.market.operator} whole /></p>
    ${pass?.expiresAt && html`<p>This browser stays signed in until ${dayTime(pass.expiresAt)}.</p>`}
    <${Row}><${Action} task=${task} job=${leave}>Sign out<//><//>
    ${task.status}
    <${Quiet}>If a device is lost, this signs every browser out:<//>
    <code>phaseledger sign-in DIR --end-all</code>
  <//></div>`;
}
