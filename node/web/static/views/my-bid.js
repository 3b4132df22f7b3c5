// The member's part in one round: outcome, schedule, statement and receipts.

import { find, get } from "../api.js";
import { h } from "../dom.js";
import { live } from "../live.js";
import { card, columns, link, list, note, quiet, title } from "../parts.js";
import { receiptsOf, saveReceipt } from "../receipts.js";
import { state } from "../state.js";
import { dayTime, span } from "../times.js";
import { signInCard } from "./joining.js";
import { scheduleCard } from "./schedule.js";
import { statementCard } from "./statement.js";
import { bidWords, outcomeBadge, outcomeWords, simulatedBadge, zoneNote } from "./words.js";

export function myBidPage(number) {
  const content = state.session
    ? live(
        () => state.progress,
        () => myRound(number),
      )
    : signInCard();
  return [title(`You in round ${number}`), content];
}

async function myRound(number) {
  const { account } = state.session;
  const path = `v1/rounds/${number}`;
  const [round, { items }] = await Promise.all([
    get(path),
    get(`v1/accounts/${account}/bids`, { cursor: number, limit: 1 }),
  ]);
  const bid = items.find((each) => each.round === number);
  const scheduled = bid && round.schedule_hashes.length > 0 && !round.notice;
  // A late reading or a service can give a statement to a member without a bid.
  const [schedule, statement] = await Promise.all([
    scheduled && get(`${path}/schedules/${account}`),
    round.stage === "settled" && find(`${path}/statements/${account}`),
  ]);
  return columns(
    [outcomeCard(round, bid), bid && !round.notice && scheduleCard(round, schedule)],
    [statementCard(round, statement), receiptsCard(round)],
  );
}

function outcomeCard(round, bid) {
  const whole = link(`rounds/${round.round}`, "See the whole round");
  if (!bid) {
    const words =
      round.bids === null ? "The auction has not been run." : "You had no bid in this auction.";
    return card("Result", h("p", {}, words), whole);
  }
  return card(
    ["Result", simulatedBadge(round), outcomeBadge(bid)],
    h("p", { class: "lead" }, outcomeWords(bid)),
    round.notice && note("warn", round.notice),
    bid.side === "buy" && bid.outcome !== "filled" && round.shortage && note("warn", round.shortage),
    quiet(`Your bid: ${bidWords(bid)}, plugged in ${span(round, bid.arrival, bid.departure)}.`),
    zoneNote(round),
    whole,
  );
}

function receiptsCard(round) {
  const receipts = receiptsOf(round.round);
  const button = (receipt) =>
    h(
      "button",
      { type: "button", class: "link", onclick: () => saveReceipt(receipt) },
      `Download the receipt for your ${receipt.kind} of ${dayTime(round, receipt.receivedAt)}`,
    );
  return (
    receipts.length > 0 &&
    card(
      "Receipts",
      quiet(
        "The operator signed these. If your bid was left out, a receipt proves it to the auditors.",
      ),
      list(receipts.map(button)),
    )
  );
}
