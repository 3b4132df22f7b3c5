// The operator's first page: what needs a person, the garage, and the rounds.

import { Explored } from "../history/explorer.js";
import { get } from "../shell/api.js";
import { sentence } from "../shell/format.js";
import { Icon } from "../shell/icons.js";
import { shown, useLoad } from "../shell/loading.js";
import { Badge, Card, Columns, Link, List, Note, Quiet, Row } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { span, when } from "../shell/times.js";
import { html } from "../shell/view.js";
import { roundBadges } from "../shell/words.js";
import { ZoneNote } from "../shell/zone.js";
import { BaysCard } from "./bays.js";
import { nameOf } from "./names.js";
import { PhasesCard, PlanCard } from "./phases.js";

// By the garage's kinds of concern: how pressing it is, and what to do about it.
const CONCERNS = {
  overload: ["bad", "Switch other loads off."],
  disobeys: ["bad", "Stop its car, and check that smart charging is on in the charger."],
  meter: ["bad", "Check its power and its network."],
  faulted: ["bad", ""],
  silent: ["warn", "Check its power and its network."],
  "never-connected": ["warn", "Give the charger this station's address and its password."],
};
const STANDINGS = {
  signed: ["good", "Signed"],
  "signed-another": ["warn", "Signed another result"],
  refused: ["bad", "Refused"],
  silent: ["info", "No verdict"],
};

/** The node's own sentences, with their times on the site's clock and no jargon. */
const plainly = (words) =>
  sentence(words)
    .replace(/\d{4}-\d\d-\d\dT[\d:]{8}Z/g, (moment) => when(moment))
    .replace(/\bCSO\b/g, "station operator");

// The garage needs no chain, so it is read apart and stays live while the rounds cannot be read.
export function DutyPage() {
  const keys = [state.beat, useAwayTick()];
  const garage = useLoad(async () => (state.site.garage ? get("v1/garage") : null), keys);
  const health = useLoad(() => get("healthz"), keys);
  const duty = useLoad(() => get("v1/operator/duty"), [state.beat]);
  const whole = [garage, health, duty].every(({ data, error }) => data !== undefined && !error);
  const live = (data) =>
    data &&
    html`<${Columns}><${PhasesCard} garage=${data} reload=${garage.reload} /><${PlanCard} garage=${data} /><//>
      <${BaysCard} garage=${data} reload=${garage.reload} />`;
  return html`
    <${AttentionCard} garage=${garage.data} health=${health.data} duty=${duty.data} whole=${whole} />
    ${shown(garage, live)}
    ${shown(duty, ({ rounds }) => html`<${RoundsCard} rounds=${rounds} />`)}
    <${ZoneNote} />`;
}

/** `state.beat` stops while the market cannot be read. This then counts in its place. */
function useAwayTick() {
  return state.trouble ? Math.floor(Date.now() / 3000) : 0;
}

/** @param {{garage?: Api.GarageView | null, health?: Api.Health, duty?: Api.DutyView, whole: boolean}} props */
function AttentionCard({ garage, health, duty, whole }) {
  const round = (number) => number && html`<${Link} to="rounds/${number}">Round ${number}<//>`;
  const member = ({ account, name }) =>
    account && html`<${Link} to="members/${account}">${nameOf({ name, account })}<//>`;
  const card = garage?.refused_tags[0];
  const over = ["A", "B", "C"].filter(
    (_, at) => garage && Math.abs(garage.current_a[at]) > garage.fuse_a,
  );
  const notes = [
    ...over.map((phase) => ["bad", `Phase ${phase}`, "It carries more than the fuse."]),
    ...grouped(garage?.attention ?? []).map(({ concern, subject, detail }) => {
      const [tone, advice] = CONCERNS[concern] ?? ["warn", ""];
      return [tone, subject, `${sentence(detail)} ${advice}`];
    }),
    ...(health?.faults ?? []).map((each) => [
      "bad",
      round(each.round),
      `${plainly(each.detail)} Since ${when(each.since)}.`,
    ]),
    ...(duty?.concerns ?? []).map((each) => [
      "warn",
      round(each.round) || member(each),
      plainly(each.detail),
    ]),
    ...(card
      ? [
          [
            "info",
            html`<${Link} to="members">Unknown card<//>`,
            `${card.tag} was refused at ${when(card.time)}.`,
          ],
        ]
      : []),
  ];
  const pressing = (note) => ["bad", "warn", "info"].indexOf(note[0]);
  /** @param {any[]} note */
  const note = ([tone, subject, words]) =>
    html`<${Note} tone=${tone}>${subject && html`<strong>${subject}: </strong>`}${words}<//>`;
  const calm = whole
    ? html`<p class="row calm"><${Icon} name="check" />Nothing does.</p>`
    : html`<${Quiet}>Not known yet.<//>`;
  return html`<${Card} title="Needs a person">
    <div class="stack long">${notes.length ? notes.sort((a, b) => pressing(a) - pressing(b)).map(note) : calm}</div>
    ${health?.notices.map(({ detail }) => html`<${Quiet}>${plainly(detail)}<//>`)}
  <//>`;
}

/**
 * When the network fails, every charger has the same trouble.
 * @param {Api.AttentionView[]} attention
 */
function grouped(attention) {
  const alike = new Map();
  for (const each of attention) alike.set(each.detail, [...(alike.get(each.detail) ?? []), each]);
  const subjects = (group) =>
    group
      .map((each) => each.subject)
      .filter(Boolean)
      .join(", ");
  return [...alike.values()].map((group) => ({ ...group[0], subject: subjects(group) }));
}

/** @param {{rounds: Api.RoundOnDuty[]}} props */
function RoundsCard({ rounds }) {
  return html`<${Card} title="Rounds" aside=${html`<${Link} to="rounds">All rounds<//>`}>
    ${rounds.length ? html`<${List} items=${rounds.map(entry)} />` : html`<${Quiet}>No round has been opened yet.<//>`}
  <//>`;
}

/** @param {Api.RoundOnDuty} round */
function entry(round) {
  const auditor = ({ auditor, standing }) => html`<span class="row auditor">
    <${Explored} kind="address" value=${auditor} /><${Badge} tone=${STANDINGS[standing][0]}>${STANDINGS[standing][1]}<//>
  </span>`;
  const signed = round.auditors.filter((each) => each.standing === "signed").length;
  const heard = round.auditors.some((each) => each.standing !== "silent");
  const due = heard || (round.stage === "cleared" && round.readings_due_at < state.market.now);
  return html`
    <div class="heading">
      <h3><${Link} to="rounds/${round.round}">Round ${round.round}<//></h3>
      <${Row}>${roundBadges(round)}<//>
    </div>
    <${Quiet}>${span(round.starts_at, round.ends_at, round)}<//>
    ${round.waits_for && html`<p>${plainly(round.waits_for)}</p>`}
    ${
      due &&
      html`
      <p>${signed} of ${round.auditors.length} auditors signed; it takes ${round.quorum}.</p>
      <div class="row auditors">${round.auditors.map(auditor)}</div>`
    }`;
}
