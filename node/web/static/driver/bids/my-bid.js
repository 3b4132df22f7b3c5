// The member's part in one round: outcome, schedule, statement and receipts.

import { find, get } from "../../shell/api.js";
import { shown, useLoad } from "../../shell/loading.js";
import { Card, Columns, Link, List, Note, Quiet, Stack } from "../../shell/parts.js";
import { session, state } from "../../shell/state.js";
import { dayTime, span } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { outcomeBadge, simulatedBadge } from "../../shell/words.js";
import { ZoneNote } from "../../shell/zone.js";
import { SignInCard } from "../account/sign-in.js";
import { lapsedBids } from "./my-bids.js";
import { receiptsOf, saveReceipt } from "./receipts.js";
import { ScheduleCard } from "./schedule.js";
import { StatementCard } from "./statement.js";
import { bidWords, outcomeWords } from "./words.js";

export function MyBidPage({ number }) {
  return state.session ? html`<${MyRound} number=${Number(number)} />` : html`<${SignInCard} />`;
}

function MyRound({ number }) {
  return shown(
    useLoad(() => myPart(number), [state.progress]),
    ({ round, bid, schedule, statement }) => html`<${Columns}>
      <${Stack}>
        <${StatementCard} round=${round} statement=${statement} />
        <${ReceiptsCard} round=${round} />
      <//>
      <${Stack}>
        <${OutcomeCard} round=${round} bid=${bid} />
        ${bid && isPlanned(round) && html`<${ScheduleCard} round=${round} schedule=${schedule} />`}
      <//>
    <//>`,
  );
}

/** A garage plans as it goes, so its rounds have no schedule. */
const isPlanned = (round) => !round.notice && !state.site.bills_stays;

async function myPart(number) {
  const { account } = session();
  const path = `v1/rounds/${number}`;
  const [round, { items }] = await Promise.all([
    get(path),
    get(`v1/accounts/${account}/bids`, { cursor: number, limit: 1 }),
  ]);
  const lapsed = round.stage === "void" ? await lapsedBids() : [];
  const bid = [...items, ...lapsed].find((each) => each.round === number);
  const scheduled = bid && round.schedule_hashes.length > 0 && isPlanned(round);
  // A stay, a late reading or a service gives a statement to a member without a bid.
  const [schedule, statement] = await Promise.all([
    scheduled && find(`${path}/schedules/${account}`),
    round.stage === "settled" && find(`${path}/statements/${account}`),
  ]);
  return { round, bid, schedule, statement };
}

function OutcomeCard({ round, bid }) {
  const whole = html`<${Link} to="rounds/${round.round}">See the whole round, and verify it<//>`;
  if (!bid) {
    const words =
      round.bids === null ? "No auction has been run." : "You had no bid in this auction.";
    return html`<${Card} title="Result"><p>${words}</p>${whole}<//>`;
  }
  const short = bid.side === "buy" && bid.outcome !== "filled" && round.shortage;
  return html`<${Card} title="Result" aside=${[simulatedBadge(round), outcomeBadge(bid)]}>
    <p class="lead">${outcomeWords(bid)}</p>
    ${[round.notice, short].filter(Boolean).map((words) => html`<${Note} tone="warn">${words}<//>`)}
    <${Quiet}>${bid.standing ? `Your standing order: ${bidWords(bid)}.` : `Your bid: ${bidWords(bid)}, plugged in ${span(bid.arrival, bid.departure, round)}.`}<//>
    <${ZoneNote} round=${round} />
    ${whole}
  <//>`;
}

function ReceiptsCard({ round }) {
  const receipts = receiptsOf(round.round);
  if (!receipts.length) return null;
  const button = (
    receipt,
  ) => html`<button type="button" class="link" onClick=${() => saveReceipt(receipt)}>
    Download the receipt for your ${receipt.kind} of ${dayTime(receipt.receivedAt, round)}
  </button>`;
  return html`<${Card} title="Receipts">
    <${Quiet}>The operator signed these. If your bid was left out, a receipt proves it to the auditors.<//>
    <${List} items=${receipts.map(button)} />
  <//>`;
}
