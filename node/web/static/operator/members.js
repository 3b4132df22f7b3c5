// All members, and the way in for new ones.

import { get } from "../shell/api.js";
import { counted, money } from "../shell/format.js";
import { Field } from "../shell/forms.js";
import { shown, useLoad } from "../shell/loading.js";
import { Badge, Card, Columns, Link, List, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html, useState } from "../shell/view.js";
import { UnknownCardsCard } from "./cards.js";
import { InvitationsCard, InviteCard } from "./invitations.js";
import { nameOf, roleOf } from "./names.js";

const MEMBERS_AT_FIRST = 30;

/** @typedef {Api.MemberView & {drivers: Api.DriverView[]}} Member */

export const loadDrivers = async () => (state.site.garage ? get("v1/garage/drivers") : []);

/** @param {Member} member */
export const isSuspended = (member) =>
  member.suspended || member.drivers.some((each) => each.suspended);

/** @param {Member} member */
export function memberBadges(member) {
  const badge = (tone, words) => html`<${Badge} tone=${tone}>${words}<//>`;
  const suspended = isSuspended(member);
  return [
    roleOf(member) && badge("info", member.role),
    suspended && badge("bad", "Suspended"),
    Number(member.owes) > 0 && badge("warn", `Owes ${money(member.owes)}`),
    !suspended && member.drivers.some((each) => each.blocked) && badge("warn", "Cannot charge"),
  ];
}

async function loadMembers() {
  const [members, drivers] = await Promise.all([get("v1/members"), loadDrivers()]);
  return members.map((each) => ({
    ...each,
    drivers: drivers.filter((d) => d.account === each.account),
  }));
}

export function MembersPage() {
  const invitations = useLoad(() => get("v1/invitations"), [state.beat]);
  const joined = invitations.data?.filter((each) => each.accepted).length;
  const members = useLoad(loadMembers, [state.progress, joined]);
  return html`<${Columns}>
    <div class="stack">
      <${InviteCard} reload=${invitations.reload} />
      ${state.site.garage && members.data && html`<${UnknownCardsCard} members=${members.data} reload=${members.reload} />`}
      ${shown(invitations, (data) => html`<${InvitationsCard} invitations=${data} reload=${invitations.reload} />`)}
    </div>
    <div>${shown(members, (data) => html`<${MembersCard} members=${data} />`)}</div>
  <//>`;
}

/** @param {{members: Member[]}} props */
function MembersCard({ members }) {
  const [text, setText] = useState("");
  const [most, setMost] = useState(MEMBERS_AT_FIRST);
  const tags = (member) => member.drivers.flatMap((driver) => driver.tags);
  const wanted = text.trim().toLowerCase();
  const found = members.filter(
    (each) =>
      [nameOf(each), ...tags(each)].some((word) => word.toLowerCase().includes(wanted)) ||
      each.account.startsWith(wanted),
  );
  const entry = (member) => html`
    <div class="heading">
      <h3><${Link} class="whole" to="members/${member.account}">${nameOf(member)}<//></h3>
      <${Row}>${memberBadges(member)}<span>${money(member.deposit)}</span><//>
    </div>
    ${tags(member).length > 0 && html`<${Quiet}>${tags(member).join(", ")}<//>`}`;
  return html`<${Card} title="Members and deposits" aside=${html`<${Quiet}>${counted(members.length, "account")}<//>`}>
    <${Field} label="Find a member" type="search" value=${text} placeholder="A name, a card or an address"
      onInput=${(event) => setText(event.target.value)} />
    ${found.length ? html`<${List} items=${found.slice(0, most).map(entry)} />` : html`<${Quiet}>Nobody matches.<//>`}
    ${found.length > most && html`<${Row}><button type="button" onClick=${() => setMost(most * 10)}>Show more</button><//>`}
  <//>`;
}
