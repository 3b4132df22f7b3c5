// One round for anyone to see: its auction, its phases and its book.

import { get } from "../shell/api.js";
import { kwh, perKwh, plain } from "../shell/format.js";
import { shown, useLoad } from "../shell/loading.js";
import { Card, Columns, Facts, Link, Note, Quiet } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { dayTime, edges, span } from "../shell/times.js";
import { html } from "../shell/view.js";
import { roundBadges } from "../shell/words.js";
import { ZoneNote } from "../shell/zone.js";
import { BookCard, CurvesCard } from "./book.js";
import { Chart, PHASE_LOOKS, steps } from "./chart.js";
import { AuditorsCard, TransactionsCard } from "./evidence.js";
import { everyItem } from "./paging.js";
import { VerifyCard } from "./verify/card.js";

export function RoundPage({ number }) {
  return shown(
    useLoad(() => wholeRound(Number(number)), [state.progress]),
    (whole) => html`
      <${SummaryCard} ...${whole} />
      <${Columns}><${CurvesCard} ...${whole} /><${PhasesCard} ...${whole} /><//>
      <${BookCard} ...${whole} />
      <${Columns}>
        <${VerifyCard} ...${whole} />
        <div class="stack"><${AuditorsCard} ...${whole} /><${TransactionsCard} ...${whole} /></div>
      <//>`,
  );
}

async function wholeRound(number) {
  const path = `v1/rounds/${number}`;
  const round = await get(path);
  const [bids, site, transactions, verdicts] = await Promise.all([
    round.bids === null ? [] : everyItem(`${path}/bids`),
    ...["site", "transactions", "verdicts"].map((part) => get(`${path}/${part}`)),
  ]);
  return { number, round, site, bids, transactions, verdicts };
}

/** @param {{round: Api.RoundDetail}} props */
function SummaryCard({ round }) {
  const cleared = round.bids !== null;
  const pairs = [
    cleared && ["Price", round.price === null ? "Nothing traded" : perKwh(round.price)],
    cleared && ["Traded", kwh(round.volume_kwh)],
    cleared && ["Bids", plain(round.bids)],
    ["End of bidding", dayTime(round.gate_closes_at, round)],
    ["Delivery", span(round.starts_at, round.ends_at, round)],
  ];
  return html`<${Card} title="Summary" aside=${roundBadges(round)}>
    ${round.notice && html`<${Note} tone=${round.stage === "void" ? "bad" : "warn"}>${round.notice}<//>`}
    ${round.shortage && html`<${Note} tone="warn">${round.shortage}<//>`}
    <${Facts} pairs=${pairs} />
    ${round.simulated && html`<${Quiet}>Delivery and meter readings in this round are simulated.<//>`}
    <${ZoneNote} round=${round} />
    ${round.stage === "bidding" && state.site.serves === "operator" && html`<${Link} to="bid">Make a bid<//>`}
    ${state.session && state.session.account !== state.market.operator && html`<${Link} to="mine/${round.round}">See your part in it<//>`}
  <//>`;
}

/** @param {{round: Api.RoundDetail, site: Api.SiteView}} props */
function PhasesCard({ round, site }) {
  const isIdle = site.slots.every(
    (slot) => String(slot.scheduled_kw ?? slot.base_kw) === String(slot.base_kw),
  );
  if (isIdle && state.site.bills_stays) {
    return html`<${Card} title="The three phases">
      <${Quiet}>This garage steers its cars live, so a round has no schedule. The auditors hold the limits that were sent against the fuse.<//>
    <//>`;
  }
  if (site.imbalance_after_kwh === null) {
    return html`<${Card} title="The three phases"><${Quiet}>No cars have been scheduled.<//><//>`;
  }
  const line = (look, phase) => ({
    name: `Phase ${"ABC"[phase]}`,
    look,
    points: steps(
      edges(round),
      site.slots.map((slot) => slot.scheduled_kw?.[phase]),
    ),
  });
  const [before, after] = [kwh(site.imbalance_before_kwh, 1), kwh(site.imbalance_after_kwh, 1)];
  return html`<${Card} title="The three phases">
    <${Chart} label="Power on each phase, with the cars as scheduled" unit="kW" across="time" height=${260}
      lines=${PHASE_LOOKS.map(line)} />
    <${Quiet}>${`The closer the lines, the better for the grid. The imbalance is ${after} with the cars as scheduled, and ${before} without them.`}<//>
    <a href="web/rounds/${round.round}/phases.svg" download="round-${round.round}-phases.svg">Download before and after</a>
  <//>`;
}
