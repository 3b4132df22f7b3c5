// Inviting a member: a link and its QR code, which are shown only once.

import { post, remove } from "../shell/api.js";
import { currencyName, money, readAmount } from "../shell/format.js";
import { Action, Field, Fields, Form, useTask } from "../shell/forms.js";
import { Card, List, Note, Quiet, Row } from "../shell/parts.js";
import { QrCode } from "../shell/qr.js";
import { now, state } from "../shell/state.js";
import { day } from "../shell/times.js";
import { html, useEffect, useRef, useState } from "../shell/view.js";

const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

export function InviteCard({ reload }) {
  const task = useTask();
  const [made, setMade] = useState(/** @type {Api.NewInvitation | null} */ (null));
  async function invite({ name, credit, card }) {
    const opening = /^[0.,\s]*$/.test(credit) ? "0" : readAmount(credit);
    setMade(
      await post("v1/invitations", { name, credit: opening, tags: card?.trim() ? [card] : [] }),
    );
    await reload();
  }
  const another = html`<button type="button" onClick=${() => setMade(null)}>Invite another</button>`;
  if (made)
    return html`<${Card} title="Invite a member"><${Invitation} made=${made} beside=${another} /><//>`;
  return html`<${Card} title="Invite a member">
    <${Form} task=${task} job=${invite} submit="Make an invitation">
      <${Fields}>
        <${Field} label="Name" name="name" required wide autocomplete="off" />
        <${Field} label="Credit, ${currencyName()}" name="credit" inputmode="decimal" placeholder="0" autocomplete="off" />
        ${state.site.garage && html`<${Field} label="Card, if any" name="card" maxlength="36" autocomplete="off" />`}
      <//>
      <${Quiet}>The credit is paid from the operator's wallet when they join.<//>
    <//>
  <//>`;
}

/** @param {{made: Api.NewInvitation, beside?: unknown}} props */
export function Invitation({ made, beside }) {
  const task = useTask();
  const lead = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => lead.current?.focus(), []);
  const link = new URL(`#/join/${made.code}`, location.href).href;
  async function copy() {
    if (!navigator.clipboard) throw new Error("Select the link, and copy it by hand.");
    await navigator.clipboard.writeText(link);
    return "Copied.";
  }
  return html`
    <p class="lead long" tabindex="-1" ref=${lead}>For ${made.name}</p>
    <${QrCode} text=${link} label="The invitation as a QR code" />
    <${Field} label="Invitation link" readonly value=${link} onFocus=${(event) => event.target.select()}
      hint="It works once, until ${day(made.expires_at)}, for whoever opens it first. It is shown only now." />
    ${
      LOOPBACK.test(location.hostname) &&
      html`<${Note} tone="warn">
      This link works only on this computer. For a phone, open these pages at the station's public address and invite again.
    <//>`
    }
    <${Row}><${Action} task=${task} job=${copy}>Copy the link<//>${beside}<//>
    ${task.status}`;
}

/** @param {{invitations: Api.InvitationView[], reload: () => Promise<void>}} props */
export function InvitationsCard({ invitations, reload }) {
  const task = useTask();
  const open = invitations.filter((each) => !each.accepted);
  if (!open.length) return null;
  function entry({ id, name, credit, expires_at: until }) {
    const withdraw = () => remove(`v1/invitations/${id}`).then(reload);
    const standing = Date.parse(until) < now() ? "Ran out on" : "Until";
    return html`<div class="heading">
      <div class="long"><h3>${name}</h3><${Quiet}>${standing} ${day(until)}${Number(credit) ? `, with ${money(credit)}` : ""}<//></div>
      <${Action} task=${task} job=${withdraw} aria-label="Withdraw the invitation of ${name}">Withdraw<//>
    </div>`;
  }
  return html`<${Card} title="Not yet joined"><${List} items=${open.map(entry)} />${task.status}<//>`;
}
