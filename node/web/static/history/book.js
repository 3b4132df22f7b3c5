// A round's auction: its two curves, and its book with a search.

import { download } from "../shell/files.js";
import { counted, currencyName, kwh, perKwh, plain, price } from "../shell/format.js";
import { Action, Field, useTask } from "../shell/forms.js";
import { Card, Quiet, Row, Table } from "../shell/parts.js";
import { state } from "../shell/state.js";
import { html, useState } from "../shell/view.js";
import { outcomeName } from "../shell/words.js";
import { Chart, steps } from "./chart.js";
import { Explored } from "./explorer.js";
import { curve } from "./verify/auction.js";

const BIDS_AT_FIRST = 10;

/** @param {{round: Api.RoundDetail, bids: Api.BidOutcome[]}} props */
export function CurvesCard({ round, bids }) {
  if (!bids.length) {
    const unrun =
      round.stage === "void" ? "No auction was run." : "Bids are secret until the auction is run.";
    return html`<${Card} title="Supply and demand">
      <${Quiet}>${round.bids === null ? unrun : "Nobody bid."}<//>
    <//>`;
  }
  const orders = bids.map((bid) => ({
    side: bid.side,
    price: Number(bid.price),
    wh: BigInt(Math.round(Number(bid.energy_kwh) * 1000)),
  }));
  function stairs(side) {
    const [levels, edges] = [curve(orders, side), [0]];
    for (const [, wh] of levels) edges.push(edges[edges.length - 1] + Number(wh) / 1000);
    return steps(
      edges,
      levels.map(([limit]) => limit),
    );
  }
  const traded = round.price === null ? [] : [[Number(round.volume_kwh), Number(round.price)]];
  const lines = [
    { name: "Buyers", look: "phase-a", points: stairs("buy") },
    { name: "Sellers", look: "phase-b dashed", points: stairs("sell") },
    { name: "Result", look: "strong", points: traded, dots: true },
  ].filter((line) => line.points.length);
  const crossing = traded.length
    ? `${kwh(round.volume_kwh)} trade at ${perKwh(round.price)}.`
    : "They do not cross, so nothing traded.";
  return html`<${Card} title="Supply and demand">
    <${Chart} label="Demand and supply curves" unit="${currencyName()} per kWh" across="kWh" lines=${lines}
      height=${260} fromZero=${false} />
    <${Quiet}>Buyers' limits from the highest, and sellers' from the lowest. ${crossing}<//>
    <a href="web/rounds/${round.round}/curves.svg" download="round-${round.round}-curves.svg">Download the curves</a>
  <//>`;
}

/** @param {{round: Api.RoundDetail, bids: Api.BidOutcome[]}} props */
export function BookCard({ round, bids }) {
  const task = useTask();
  const [text, setText] = useState("");
  const [most, setMost] = useState(BIDS_AT_FIRST);
  if (!bids.length) return null;
  const words = text
    .toLowerCase()
    .split(/[\s…]+/)
    .filter(Boolean);
  const found = bids
    .filter((bid) => words.every((word) => matches(bid, word)))
    .sort(
      (a, b) =>
        a.side.localeCompare(b.side) ||
        (a.side === "buy" ? -1 : 1) * (Number(a.price) - Number(b.price)),
    );
  const save = () => download(`v1/rounds/${round.round}/bids.csv`, `round-${round.round}.csv`);
  return html`<${Card} title="Bids" aside=${html`<${Action} task=${task} job=${save}>Download CSV<//>`}>
    ${task.status}
    <div class="filters">
      <${Field} label="Find a bid" type="search" value=${text} spellcheck=${false} placeholder="An address, buy, sell, a price…"
        onInput=${(event) => setText(event.target.value)} />
    </div>
    ${found.length > 0 && html`<${Table} label="The book" header=${["Bid", "kWh", "Limit", "kWh won"]} rows=${found.slice(0, most).map(line)} />`}
    <${Row}>
      <p class="quiet" role="status">Showing ${plain(Math.min(most, found.length))} of ${counted(bids.length, "bid")}.</p>
      ${found.length > most && html`<button type="button" class="link" onClick=${() => setMost(most * 10)}>Show more</button>`}
    <//>
  <//>`;
}

const isOwn = (bid) => bid.member === state.session?.account;

function matches(bid, word) {
  if (word.startsWith("0x")) return bid.member.startsWith(word) || bid.hash.startsWith(word);
  const names = [bid.side, ...outcomeName(bid).toLowerCase().split(" "), bid.price, bid.energy_kwh];
  if (isOwn(bid)) names.push("you");
  if (bid.standing) names.push("standing");
  return (
    names.some((name) => name.startsWith(word)) || (word.length > 3 && bid.member.includes(word))
  );
}

function line(bid) {
  const who = isOwn(bid) ? "You" : html`<${Explored} kind="address" value=${bid.member} />`;
  const side = `${bid.side === "buy" ? "Buy" : "Sell"}${bid.standing ? ", standing" : ""}`;
  const station =
    Number(bid.cso_kwh) > 0 && html`<${Quiet}>${plain(bid.cso_kwh, 1)} by station<//>`;
  const outcome = html`${plain(bid.fill_kwh)}<${Quiet}>${outcomeName(bid)}<//>${station}`;
  return [html`${side}<${Quiet}>${who}<//>`, plain(bid.energy_kwh), price(bid.price), outcome];
}
