// The market's history: its trend, and a search of its rounds.

import { get, withQuery } from "../shell/api.js";
import { download } from "../shell/files.js";
import { counted, kwh, perKwh } from "../shell/format.js";
import { Action, Choice, Field, Fields, useTask } from "../shell/forms.js";
import { shown, useLoad } from "../shell/loading.js";
import { Card, Link, List, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { DAY_MS, siteZone, span } from "../shell/times.js";
import { html, useState } from "../shell/view.js";
import { roundBadges } from "../shell/words.js";
import { ZoneNote } from "../shell/zone.js";
import { firstPages } from "./paging.js";
import { TrendCard } from "./trend.js";

const PERIODS = [
  ["7", "Week"],
  ["31", "Month"],
  ["366", "Year"],
  ["dates", "Dates"],
];
const KINDS = [
  ["all", "All rounds"],
  ["traded", "With a trade"],
  ["paid", "Paid"],
  ["unpaid", "Not yet paid"],
  ["void", "Called off"],
];

// It outlasts a look at one round.
let lastAsked = { period: "31", since: "", until: "", kind: "all", text: "" };

export function RoundsPage() {
  const [asked, setAsked] = useState(lastAsked);
  function ask(changes) {
    lastAsked = { ...asked, ...changes };
    setAsked(lastAsked);
  }
  const days = daysOf(asked);
  const trend = useLoad(() => get("v1/trend", days), [state.progress, days.since, days.until]);
  const date = (label, name) =>
    html`<${Field} label=${label} type="date" value=${asked[name]} onChange=${(e) => ask({ [name]: e.target.value })} />`;
  return html`
    <div class="stack filters">
      <${Choice} label="Period" name="period" options=${PERIODS} value=${asked.period}
        onChange=${(period) => ask({ period })} />
      ${asked.period === "dates" && html`<${Fields}>${date("From", "since")}${date("To", "until")}<//>`}
    </div>
    ${shown(trend, (data) => html`<${TrendCard} trend=${data} />`)}
    <${RoundsCard} asked=${asked} ask=${ask} days=${days} />
    ${!state.session && state.site.serves === "operator" && html`<${Quiet}><${Link} to="operator">For the station operator<//><//>`}`;
}

/** A period ends with the newest auction, which in a replayed market is long past. */
function daysOf({ period, since, until }) {
  const whole = (text) => (text >= "1971" && text < "2200" ? text : undefined);
  if (period === "dates") return { since: whole(since), until: whole(until) };
  const newest = state.recent.find((round) => round.bids !== null);
  if (!newest) return { since: undefined, until: undefined };
  const first = new Date(Date.parse(newest.starts_at) - (Number(period) - 1) * DAY_MS);
  return {
    since: whole(first.toLocaleDateString("sv-SE", { timeZone: siteZone() })),
    until: undefined,
  };
}

function RoundsCard({ asked, ask, days }) {
  const task = useTask();
  const query = { ...days, kind: asked.kind };
  const signature = JSON.stringify([query, asked.text.trim()]);
  const [depth, setDepth] = useState({ signature, pages: 1 });
  const pages = depth.signature === signature ? depth.pages : 1;
  const found = useLoad(
    () => search(asked.text.trim(), query, pages),
    [state.progress, signature, pages],
  );
  const save = () => download(withQuery("v1/history.csv", query), "rounds.csv");
  const none = state.market.rounds ? "No round matches." : "No round has been opened yet.";
  const list = ({ items, more }) => [
    items.length ? html`<${List} items=${items.map(entry)} />` : html`<${Quiet}>${none}<//>`,
    more &&
      html`<${Row}><button type="button" onClick=${() => setDepth({ signature, pages: pages + 1 })}>Earlier rounds</button><//>`,
  ];
  return html`<${Card} title="Rounds" aside=${html`<${Action} task=${task} job=${save}>Download CSV<//>`}>
    ${task.status}
    <div class="filters"><${Fields}>
      <${Field} label="Search" type="search" value=${asked.text} placeholder="Round, or 0x…" spellcheck=${false}
        onInput=${(event) => ask({ text: event.target.value })} />
      <${Field} label="Show" options=${KINDS} value=${asked.kind} onChange=${(event) => ask({ kind: event.target.value })} />
    <//></div>
    ${shown(found, list)}
    <${ZoneNote} />
  <//>`;
}

/** A number finds its round whatever else is chosen. */
async function search(text, query, pages) {
  const number = Number(/^(?:round\s*)?(\d{1,9})$/i.exec(text)?.[1]);
  if (number >= 1 && number <= state.market.rounds) {
    return { items: [await get(`v1/rounds/${number}`)], more: false };
  }
  const account = /^0x[0-9a-f]{1,40}(?=$|…)/i.exec(text)?.[0].toLowerCase();
  if (text && !account) return { items: [], more: false };
  return firstPages("v1/history", { ...query, account }, pages);
}

/** @param {Api.RoundSummary} round */
function entry(round) {
  const traded =
    round.price === null ? "nothing traded" : `${kwh(round.volume_kwh)} at ${perKwh(round.price)}`;
  return html`
    <div class="heading">
      <h3><${Link} class="whole" to="rounds/${round.round}">Round ${round.round}<//></h3>
      <${Row}>${roundBadges(round)}<//>
    </div>
    ${round.bids !== null && html`<p>${counted(round.bids, "bid")}: ${traded}</p>`}
    <${Quiet}>${span(round.starts_at, round.ends_at, round)}<//>`;
}
