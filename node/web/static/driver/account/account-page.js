// Who is signed in, the backup, and the devices that act for the account.

import { get } from "../../shell/api.js";
import { Form, useTask } from "../../shell/forms.js";
import { keepKey } from "../../shell/keys.js";
import { shown, useLoad } from "../../shell/loading.js";
import { Badge, Card, Folded, List, Note, Quiet, Row } from "../../shell/parts.js";
import { signOut } from "../../shell/session.js";
import { session, state } from "../../shell/state.js";
import { dayTime } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { sendMandate, sendSigned } from "../actions.js";
import { mandate, overview } from "../own.js";
import { hasOrders, placeOrder, standingOrders, termsOf } from "../plan/orders.js";
import { BackupCard } from "./backup.js";
import { holdsOnlyCopy, OwnerField, ownerSigner, signedInKey } from "./owner.js";
import { SignInCard } from "./sign-in.js";

export function AccountPage() {
  return html`<div class="stack narrow"><${state.session ? Account : SignInCard} /></div>`;
}

function Account() {
  const isMember = Boolean(state.me?.member);
  const held = signedInKey();
  return shown(
    useLoad(async () => (isMember ? overview() : null), [isMember]),
    (known) => html`
      ${(held?.words || held?.saved) && html`<${BackupCard} held=${held} />`}
      <${Card} title=${known?.name ?? "Signed in"}>
        ${known?.held_by_operator && html`<p>The station operator holds this account for you. If you lose this device, ask for a new invitation, which shuts it out.</p>`}
        <${Folded} summary="Your address in the market's history"><code>${session().account}</code><//>
        ${held ? html`<${Forgetting} />` : html`<${Row}><button type="button" onClick=${() => signOut()}>Sign out</button><//>`}
      <//>
      ${known && !known.held_by_operator && state.market.contract > 1 && html`<${DevicesCard} />`}`,
  );
}

function Forgetting() {
  function forget() {
    keepKey(null);
    signOut();
  }
  return html`<${Folded} summary="Remove the account from this device">
    ${
      holdsOnlyCopy()
        ? html`<${Note} tone="warn">Save your backup first, or the account and its deposit would be lost.<//>`
        : html`
          <${Quiet}>Your cards and plans keep working. To come back, you need your backup or a new invitation.<//>
          <${Row}><button type="button" onClick=${forget}>Remove it</button><//>`
    }
  <//>`;
}

function DevicesCard() {
  const task = useTask();
  const { data, reload } = useLoad(() => get("v1/me/keys"), [state.progress]);
  /** @type {Api.DeviceView[]} */
  const devices = data?.devices.filter((device) => !device.revoked_at) ?? [];
  const isThis = (device) => device.key === signedInKey()?.device;
  if (!devices.length) return task.status;

  /** What a revoked key signed lapses with it, so that is signed again first. */
  async function revoke({ words }, progress, form) {
    const [owner, held] = [await ownerSigner(words), mandate()];
    const orders = hasOrders() ? Object.values(await standingOrders()) : [];
    if (held) await sendMandate(held.cap_per_day, progress);
    form.reset();
    for (const device of devices.filter((each) => !isThis(each))) {
      await sendSigned("device", { key: device.key, allowed: false }, progress, owner);
    }
    await reload();
    for (const order of orders.map((each) => each?.order)) {
      if (order) await placeOrder(order.side, termsOf(order), progress);
    }
    return "The other devices can no longer act for you.";
  }

  const entry = (device) => html`<div class="heading">
    <span>Added ${dayTime(device.added_at)}</span>${isThis(device) && html`<${Badge}>This device<//>`}
  </div>`;
  return html`<${Card} title="Devices">
    <${List} items=${devices.map(entry)} />
    <${Quiet}>A device charges and bids for you, and cannot take money out. To add one, sign in there with your backup.<//>
    ${
      devices.every(isThis)
        ? task.status
        : html`<${Form} task=${task} job=${revoke} submit="Remove the other devices" plain><${OwnerField} /><//>`
    }
  <//>`;
}
