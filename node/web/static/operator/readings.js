// A member's stays and meter readings, and setting a wrong one aside.

import { firstPages } from "../history/paging.js";
import { post, remove } from "../shell/api.js";
import { kwh, money, sentence } from "../shell/format.js";
import { Action, Field, Form, useTask } from "../shell/forms.js";
import { shown, useLoad } from "../shell/loading.js";
import { Badge, Card, Folded, Link, Note, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { dayTime, span } from "../shell/times.js";
import { html, useState } from "../shell/view.js";

const badge = (tone, words) => html`<${Badge} tone=${tone}>${words}<//>`;

function Listed({ title, path, live, empty, keyOf, view }) {
  const [pages, setPages] = useState(1);
  const loaded = useLoad(() => firstPages(path, {}, pages, 1), [live, pages]);
  const entry = (item, place) =>
    html`<li key=${keyOf(item, place)}><${view} ...${item} reload=${loaded.reload} /></li>`;
  const list = ({ items, more }) => [
    items.length
      ? html`<ul class="list long">${items.map(entry)}</ul>`
      : html`<${Quiet}>${empty}<//>`,
    more &&
      html`<${Row}><button type="button" onClick=${() => setPages(pages + 1)}>Earlier ones</button><//>`,
  ];
  return html`<${Card} title=${title}>${shown(loaded, list)}<//>`;
}

function SetAside({ send, outcome }) {
  const task = useTask();
  return html`<${Folded} summary="This reading is wrong">
    <${Form} task=${task} job=${({ reason }) => send(reason.trim())} submit="Set it aside" plain>
      <${Field} label="How you know" name="reason" required maxlength="500" autocomplete="off" hint=${outcome} />
    <//>
  <//>`;
}

export function StaysCard({ account }) {
  return html`<${Listed} title="Stays" path="v1/members/${account}/stays" live=${state.beat} view=${Stay}
    keyOf=${(stay) => stay.id} empty="None yet." />`;
}

/** @param {Api.RuledStay & {reload: () => Promise<void>}} stay */
function Stay(stay) {
  const send = (reason) => post(`v1/stays/${stay.id}/set-aside`, { reason }).then(stay.reload);
  const { arrival, departure, ruling } = stay;
  const given = stay.returned_kwh ? `, ${kwh(stay.returned_kwh)} given back` : "";
  const outcome =
    "None of the stay is billed, and the next round pays back what was. The station bears it, and this is final.";
  return html`
    <div class="heading">
      <h3>${kwh(stay.energy_kwh)}${given}, ${money(stay.cost)}</h3>
      ${ruling ? badge("warn", "Set aside") : stayBadge(stay)}
    </div>
    <${Quiet}>${stay.bay}: ${departure ? span(arrival, departure) : `since ${dayTime(arrival)}`}${stay.signed_by_charger && ". Signed by the charger"}<//>
    ${(ruling || stay.note) && html`<${Note} tone="warn">${sentence(ruling ?? stay.note)}<//>`}
    ${departure && !ruling && html`<${SetAside} send=${send} outcome=${outcome} />`}`;
}

function stayBadge({ departure, billed_kwh: billed, energy_kwh: energy, set_aside_kwh: lost }) {
  if (!departure) return badge("info", "Plugged in");
  if (!billed) return badge("info", "Not billed");
  return billed + lost < energy - 0.002 ? badge("info", "Partly billed") : badge("good", "Billed");
}

export function ReadingsCard({ account }) {
  const empty =
    state.recent[0]?.rulebook === 1
      ? "This market follows rulebook 1, which sets no reading aside."
      : "None in the latest rounds.";
  return html`<${Listed} title="Meter readings" path="v1/members/${account}/readings" live=${state.progress}
    view=${Reading} keyOf=${(each, place) => `${each.round} ${place}`} empty=${empty} />`;
}

/** @param {Api.ReadingView & {reload: () => Promise<void>}} reading */
function Reading({ round, member, reload, set_aside: reason, ...reading }) {
  const task = useTask();
  const send = (reason) => post(`v1/rounds/${round}/set-aside`, { member, reason }).then(reload);
  const undo = () => remove(`v1/rounds/${round}/set-aside/${member}`).then(reload);
  const energy =
    reading.import_kwh !== null &&
    `${kwh(reading.import_kwh)} drawn, ${kwh(reading.export_kwh)} given`;
  const outcome = reading.billed
    ? "The bill stands until the meter signs a new reading. The difference is then paid back or charged."
    : "It is never billed, and the meter can sign another.";
  const standing = reading.billed
    ? badge("good", "Billed")
    : !reason && badge("info", "Not yet billed");
  return html`
    <div class="heading">
      <h3>${energy || "Not billed"}</h3>
      <${Row}>${standing}${reason && badge("warn", "Set aside")}<//>
    </div>
    <${Quiet}><${Link} to="rounds/${round}">Round ${round}<//>, from ${dayTime(reading.starts_at)}<//>
    ${reason ? html`<${Note} tone="warn">${sentence(reason)}<//>` : html`<${SetAside} send=${send} outcome=${outcome} />`}
    ${reading.by_operator && html`<${Row}><${Action} task=${task} job=${undo}>Take that back<//><//>${task.status}`}`;
}
