// One member: credit, suspension, cards, and what it was billed for.

import { Explored } from "../history/explorer.js";
import { get, post, put } from "../shell/api.js";
import { currencyName, money, readAmount } from "../shell/format.js";
import { Action, Field, Form, Switch, useTask } from "../shell/forms.js";
import { shown, useLoad } from "../shell/loading.js";
import { Card, Columns, Facts, Link, Note, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html, useRef, useState } from "../shell/view.js";
import { CardsCard } from "./cards.js";
import { Invitation } from "./invitations.js";
import { isSuspended, loadDrivers, memberBadges } from "./members.js";
import { monthName, nameOf } from "./names.js";
import { ReadingsCard, StaysCard } from "./readings.js";

const MONTHS_LINKED = 3;

/** @typedef {{member: import("./members.js").Member, reload: () => Promise<void>}} Props */

async function loadMember(account) {
  const [member, drivers] = await Promise.all([get(`v1/members/${account}`), loadDrivers()]);
  return { ...member, drivers: drivers.filter((each) => each.account === account) };
}

export function MemberPage({ account }) {
  const loaded = useLoad(() => loadMember(account), [state.beat]);
  const { reload } = loaded;
  return shown(
    loaded,
    (member) => html`<${Columns}>
      <div class="stack">
        <${SummaryCard} member=${member} reload=${reload} />
        <${CreditCard} member=${member} reload=${reload} />
        ${state.site.garage && html`<${CardsCard} member=${member} reload=${reload} />`}
      </div>
      <div class="stack">
        ${state.site.garage && html`<${StaysCard} account=${account} />`}
        ${(member.has_meter || !state.site.garage) && html`<${ReadingsCard} account=${account} />`}
        ${member.held_by_node && state.market.contract > 1 && html`<${PhoneCard} member=${member} />`}
      </div>
    <//>`,
  );
}

/** @param {Props} props */
function SummaryCard({ member, reload }) {
  const months = useLoad(() => get("v1/months")).data?.filter((each) => each.paid_rounds) ?? [];
  const statement = ({ month }) =>
    html`<${Link} to="months/${month}/${member.account}">${monthName(month)}<//>`;
  const blocked = !isSuspended(member) && member.drivers.find((each) => each.blocked)?.blocked;
  const pairs = [
    ["Deposit", money(member.deposit)],
    ["Address", html`<${Explored} kind="address" value=${member.account} />`],
  ];
  return html`<${Card} class="long" title=${nameOf(member)} aside=${memberBadges(member)}>
    ${blocked && html`<${Note} tone="warn">${blocked}<//>`}
    <${Facts} pairs=${pairs} />
    ${months.length > 0 && html`<${Row}><span class="quiet">Statements:</span>${months.slice(0, MONTHS_LINKED).map(statement)}<//>`}
    ${member.role === "member" && html`<${Suspension} member=${member} reload=${reload} />`}
  <//>`;
}

/** @param {Props} props */
function Suspension({ member, reload }) {
  const task = useTask();
  const [stopsCars, stopsBids] = [state.site.garage, state.market.contract > 1];
  if (!stopsCars && !stopsBids) {
    return html`<${Quiet}>This market's contract cannot suspend a member. <code>phaseledger move</code> takes it to one that can.<//>`;
  }
  // The garage comes first, since it needs no chain.
  async function set(suspended) {
    const { account } = member;
    try {
      if (stopsCars) await put("v1/garage/suspension", { account, suspended });
      if (stopsBids) await post(`v1/members/${account}/suspension`, { suspended });
    } finally {
      await reload();
    }
  }
  const stops = [stopsCars && "its cars at once", stopsBids && "its bids from the next round"];
  const isPartly = stopsBids && isSuspended(member) && !member.suspended;
  return html`
    <${Switch} label="Suspended" on=${isSuspended(member)} busy=${task.busy} onChange=${(on) => task.run(() => set(on))} />
    <${Quiet}>This stops ${stops.filter(Boolean).join(", and ")}. The deposit stays the member's.<//>
    ${
      isPartly &&
      !task.busy &&
      html`<${Note} tone="warn">
      ${"Its cars are stopped, but it can still bid. "}<${Action} task=${task} job=${() => set(true)} class="link">Stop that too<//>
    <//>`
    }
    ${task.status}`;
}

/** @param {Props} props */
function CreditCard({ member, reload }) {
  const task = useTask();
  // A try that got no answer keeps its reference, so that trying again cannot pay twice.
  const reference = useRef("");
  async function credit(values, _progress, form) {
    const amount = readAmount(values.amount);
    reference.current ||= crypto.getRandomValues(new Uint32Array(4)).join("-");
    const asked = { amount, reference: reference.current };
    const after = await post(`v1/members/${member.account}/credit`, asked);
    reference.current = "";
    form.reset();
    await reload();
    return `Credited ${money(amount)}. The deposit is ${money(after.deposit)}.`;
  }
  return html`<${Card} title="Credit">
    <${Form} task=${task} job=${credit} submit="Credit the deposit">
      <${Field} label="Amount, ${currencyName()}" name="amount" inputmode="decimal" required autocomplete="off"
        hint="From the operator's wallet, as after a bank transfer. It cannot be taken back." />
    <//>
  <//>`;
}

/** @param {Pick<Props, "member">} props */
function PhoneCard({ member }) {
  const task = useTask();
  const [made, setMade] = useState(null);
  const invite = async () => setMade(await post("v1/invitations", { account: member.account }));
  return html`<${Card} title="Phone">
    ${
      made
        ? html`<${Invitation} made=${made} />`
        : html`
      <p>The station holds this account's key. An invitation lets its driver see and steer it from a phone.</p>
      <${Row}><${Action} task=${task} job=${invite}>Invite a phone<//><//>
      ${task.status}`
    }
  <//>`;
}
