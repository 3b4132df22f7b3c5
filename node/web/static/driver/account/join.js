// From an invitation to a member with a plan, in one step.

import { call } from "../../shell/api.js";
import { money } from "../../shell/format.js";
import { Action, Form, useTask } from "../../shell/forms.js";
import { keepKey, keySigner } from "../../shell/keys.js";
import { useLoad } from "../../shell/loading.js";
import { Card, Link, Note, Quiet } from "../../shell/parts.js";
import { go } from "../../shell/router.js";
import { signIn } from "../../shell/session.js";
import { change, state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { html, useRef, useState } from "../../shell/view.js";
import { deliver, signed } from "../actions.js";
import { agreementWords } from "../money/cap.js";
import { PlanFields, planOf, USUAL_PLAN } from "../plan/fields.js";
import { holdsOnlyCopy, newDeviceKey, newKey } from "./owner.js";

const ask = (route, body) =>
  call(`v1/invitations/${route}`, { method: "POST", body, session: null });

// The first try binds the invitation to a key, so that key is kept before anything is sent.
const shelf = (code) => `joining/${code}`;

export function JoinPage({ code }) {
  const { data, error } = useLoad(
    () => ask("preview", { code, account: kept.get(shelf(code))?.own.account }),
    [code],
  );
  const [blocked] = useState(() => holdsOnlyCopy() || state.session?.signer.id === "key");
  const refusal = html`<${Note} tone="warn">${error}<//>
    <p><${Link} to="">${state.session ? "Go to your account's first page" : "Sign in instead"}<//></p>`;
  // A key that would be overwritten may be the only copy.
  const taken = html`<${Note} tone="warn">
    ${"This browser holds another account. Open the invitation elsewhere, or "}
    <${Link} to="account">remove that account from it<//>.
  <//>`;
  return html`<div class="stack narrow">
    ${data ? (blocked ? taken : html`<${Invitation} code=${code} invitation=${data} />`) : error ? refusal : html`<${Quiet}>Loading…<//>`}
  </div>`;
}

/** @param {{code: string, invitation: Api.InvitationPreview}} props */
function Invitation({ code, invitation }) {
  const task = useTask();
  const place = useRef(/** @type {HTMLElement | null} */ (null));
  const { name, credit, cap_per_day: cap, held_by_operator: isHeld } = invitation;
  const weekly = (values) => (state.site.garage && !isHeld ? [planOf(values)] : []);

  async function withWallet(wallet, progress) {
    const form = place.current?.querySelector("form");
    if (!form?.reportValidity()) return;
    const plans = weekly(Object.fromEntries(new FormData(form)));
    const account = await wallet.account(true);
    await accept(code, { account }, wallet, plans, progress);
    await signIn(wallet, progress);
    go("", true);
  }
  const start = (values, progress) => withNewKey(code, isHeld, weekly(values), progress);
  const wallets = (isHeld ? [] : state.wallets).map(
    (
      wallet,
    ) => html`<p><${Action} task=${task} class="link" job=${(progress) => withWallet(wallet, progress)}>
      Start with ${wallet.name} instead
    <//></p>`,
  );
  const opening = Number(credit) > 0 ? ` You start with ${money(credit)}.` : "";
  const question = state.site.garage && !isHeld;
  return html`<div ref=${place}><${Card} title="Welcome, ${name}">
    <p>${question ? "Say when your car should be ready. It then charges when that costs least." : "This gives you an account on this device."}${opening}</p>
    <${Form} task=${task} job=${start} submit="Start">
      ${question && html`<${PlanFields} plan=${USUAL_PLAN} />`}
      ${cap !== null && html`<${Quiet}>${agreementWords(cap)} You can change all of this later.<//>`}
    <//>
    ${wallets}
  <//></div>`;
}

/** For an account that the operator holds, the new key is only a device's. */
async function withNewKey(code, isHeld, weekly, progress) {
  const separate = state.market.contract > 1 && !isHeld;
  const keys = kept.get(shelf(code)) ?? {
    own: await newKey(),
    device: separate && (await newDeviceKey()),
  };
  if (!kept.set(shelf(code), keys)) {
    throw new Error("This browser cannot keep an account. Leave private browsing, or use another.");
  }
  const { own, device } = keys;
  const asked = { account: own.account, device: device?.account };
  const { account } = await accept(
    code,
    asked,
    keySigner(own.account, own.secret),
    weekly,
    progress,
  );
  const key = {
    account,
    secret: (device || own).secret,
    device: isHeld ? own.account : device?.account,
  };
  keepKey({ ...key, words: isHeld ? undefined : own.words });
  kept.set(shelf(code), null);
  await signIn(keySigner(account, key.secret)).finally(() => go("", true));
}

async function accept(code, asked, signer, weekly, progress) {
  const drafts = await ask("drafts", { code, ...asked });
  const sign = (draft) => draft && signed(draft, signer, asked.account, progress);
  const body = { code, weekly, join: await sign(drafts.join), mandate: await sign(drafts.mandate) };
  progress("Opening your account…");
  /** @type {Api.Joined} */
  const joined = JSON.parse(await deliver(drafts.join.path, body));
  change({ news: joined.notes });
  return joined;
}
