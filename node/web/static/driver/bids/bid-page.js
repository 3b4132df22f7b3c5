// The round that takes bids, and the member's part in it.

import { find, get } from "../../shell/api.js";
import { perKwh, price } from "../../shell/format.js";
import { shown, useLoad, useTick } from "../../shell/loading.js";
import { Card, Columns, Facts, Link, Quiet, Stack } from "../../shell/parts.js";
import { now, session, state } from "../../shell/state.js";
import { dayTime, duration, span } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { outcomeBadge, roundBadges, simulatedBadge } from "../../shell/words.js";
import { ZoneNote } from "../../shell/zone.js";
import { wayIn } from "../account/sign-in.js";
import { BackupNote, Notices } from "../notices.js";
import { useOverview } from "../own.js";
import { BidForm } from "./bid-form.js";
import { OpenBids } from "./open-bids.js";
import { outcomeWords, postedRange, totalWords } from "./words.js";

const TICK_MS = 500;

export function BidPage() {
  return shown(
    useLoad(biddingRound, [state.market.bidding_round]),
    (round) => html`<${Columns}>
      <${Stack}>
        <${RoundCard} round=${round} />
        ${wayIn() ?? html`<${OwnNotices} /><${OpenBids} /><${LastResult} /><p><${Link} to="mine">All your bids<//></p><${BackupNote} />`}
      <//>
      ${round && html`<${BidForm} round=${round} />`}
    <//>`,
  );
}

const OwnNotices = () => html`<${Notices} overview=${useOverview().data} />`;

async function biddingRound() {
  if (state.market.bidding_round === null) return null;
  const path = `v1/rounds/${state.market.bidding_round}`;
  const [round, site] = await Promise.all([get(path), get(`${path}/site`)]);
  return { ...round, site };
}

function RoundCard({ round }) {
  if (!round) {
    return html`<${Card} title="No round is taking bids">
      <p>The next round will show here as soon as it opens.</p>
      <${Link} to="rounds">See past rounds<//>
    <//>`;
  }
  const [low, high] = postedRange(round, "buy");
  const pairs = [
    ["Delivery", span(round.starts_at, round.ends_at, round)],
    ["With no bid you pay", low === high ? perKwh(low) : `${price(low)} to ${perKwh(high)}`],
  ];
  const short =
    "Rounds here are short: when bidding closes, the day is simulated and paid at once.";
  return html`<${Card} title="Round ${round.round}" aside=${roundBadges(round)}>
    <div>
      <${Quiet}>Bidding closes in<//>
      <${Countdown} until=${Date.parse(round.gate_closes_at)} />
      <${Quiet}>${dayTime(round.gate_closes_at, round)}<//>
    </div>
    <${Facts} pairs=${pairs} />
    ${state.market.playground?.round_seconds && html`<${Quiet}>${short}<//>`}
    <${ZoneNote} round=${round} />
  <//>`;
}

function Countdown({ until }) {
  useTick(TICK_MS);
  const left = until - now();
  return html`<p class="big" role="timer">${left > 0 ? duration(left) : "Closing…"}</p>`;
}

function LastResult() {
  const { data } = useLoad(lastResult, [state.progress]);
  if (!data) return null;
  const { bid, round, statement } = data;
  return html`<${Card} title="Your result in round ${bid.round}" aside=${[simulatedBadge(round), outcomeBadge(bid)]}>
    <p>${outcomeWords(bid)}</p>
    ${statement && html`<p class="lead">${totalWords(statement)}</p>`}
    <${Link} to="mine/${bid.round}">${statement ? "See your schedule and statement" : "See your schedule"}<//>
  <//>`;
}

async function lastResult() {
  const { account } = session();
  const [bid] = (await get(`v1/accounts/${account}/bids`, { limit: 1 })).items;
  if (!bid) return null;
  const path = `v1/rounds/${bid.round}`;
  const round = await get(path);
  const statement = round.stage === "settled" && (await find(`${path}/statements/${account}`));
  return { bid, round, statement };
}
