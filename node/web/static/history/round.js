// One round for anyone to see: its auction, its phases and its book.

import { get } from "../shell/api.js";
import { kwh, perKwh, plain, price, short } from "../shell/format.js";
import { shown, useLoad } from "../shell/loading.js";
import { Card, Columns, Facts, Folded, Link, Note, Quiet, Table } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { dayTime, span } from "../shell/times.js";
import { html } from "../shell/view.js";
import { outcomeName, roundBadges } from "../shell/words.js";
import { ZoneNote } from "../shell/zone.js";
import { AuditorsCard, TransactionsCard } from "./evidence.js";

const MOST_BIDS_SHOWN = 1000;

export function RoundPage({ number }) {
  return shown(
    useLoad(() => wholeRound(number), [state.progress]),
    (whole) => html`
      <${SummaryCard} ...${whole} />
      <${Columns}><${AuctionCard} ...${whole} /><${PhasesCard} ...${whole} /><//>
      <${Columns}><${AuditorsCard} ...${whole} /><${TransactionsCard} ...${whole} /><//>`,
  );
}

async function wholeRound(number) {
  const round = await get(`v1/rounds/${number}`);
  const part = (name, query) => get(`v1/rounds/${number}/${name}`, query);
  const [site, book, transactions, verdicts] = await Promise.all([
    part("site"),
    part("bids", { limit: MOST_BIDS_SHOWN }),
    part("transactions"),
    part("verdicts"),
  ]);
  return { round, site, book, transactions, verdicts };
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
    ${state.session && html`<${Link} to="mine/${round.round}">See your part in it<//>`}
  <//>`;
}

function Chart({ round, name, height, alt, caption }) {
  // A replan changes the address, so that the browser asks again.
  const src = `web/rounds/${round.round}/${name}.svg?plan=${round.schedule_hashes.length}`;
  return html`<figure>
    <img src=${src} alt=${alt} width="410" height=${height} /><figcaption>${caption}</figcaption>
  </figure>`;
}

function AuctionCard({ round, book }) {
  if (!round.bids) {
    const unrun =
      round.stage === "void" ? "No auction was run." : "Bids are secret until the auction is run.";
    return html`<${Card} title="Supply and demand">
      <${Quiet}>${round.bids === null ? unrun : "Nobody bid."}<//>
    <//>`;
  }
  const crossing =
    round.price === null
      ? "They do not cross, so nothing traded."
      : `They cross at ${kwh(round.volume_kwh)} and ${perKwh(round.price)}.`;
  const ordered = [...book.items].sort((a, b) => a.side.localeCompare(b.side) || b.price - a.price);
  return html`<${Card} title="Supply and demand">
    <${Chart} round=${round} name="curves" height="330" alt="Demand and supply curves"
      caption="Buyers' prices from the highest, and sellers' from the lowest. ${crossing}" />
    <${Folded} summary="Every bid and its outcome">
      <${Table} label="Bids" header=${["Bid", "kWh", "Limit", "Outcome"]} rows=${ordered.map(bookLine)} />
      ${book.next !== null && html`<${Quiet}>These are ${plain(ordered.length)} of them. phaseledger history lists all.<//>`}
    <//>
  <//>`;
}

function bookLine(bid) {
  const who = bid.member === state.session?.account ? "You" : short(bid.member);
  const name = html`${bid.side === "buy" ? "Buy" : "Sell"}<${Quiet}>${who}<//>`;
  const outcome = [outcomeName(bid), Number(bid.cso_kwh) > 0 && html`<${Quiet}>by station<//>`];
  return [name, plain(bid.energy_kwh), price(bid.price), outcome];
}

function PhasesCard({ round, site }) {
  if (!round.schedule_hashes.length || site.imbalance_after_kwh === null) {
    return html`<${Card} title="The three phases"><${Quiet}>No cars have been scheduled.<//><//>`;
  }
  const [before, after] = [kwh(site.imbalance_before_kwh, 1), kwh(site.imbalance_after_kwh, 1)];
  const caption =
    `The closer the lines, the better for the grid. The imbalance is ${before} without the cars, ` +
    `and ${after} with them as scheduled.`;
  return html`<${Card} title="The three phases">
    <${Chart} round=${round} name="phases" height="400" alt="Power on each phase, before and after"
      caption=${caption} />
  <//>`;
}
