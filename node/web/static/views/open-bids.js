// The member's bids in rounds whose auction is still to come.

import { sendMessage } from "../actions.js";
import { get } from "../api.js";
import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { kw, perKwh } from "../format.js";
import { live } from "../live.js";
import { badge, card, quiet, row } from "../parts.js";
import { receiptFor, saveReceipt } from "../receipts.js";
import { state } from "../state.js";
import { span } from "../times.js";
import { bidWords, simulatedBadge } from "./words.js";

export function openBids() {
  const status = feedback();
  const standings = () => state.me?.standing.filter((standing) => standing.bid) ?? [];
  const draw = () => Promise.all(standings().map((standing) => openBid(standing.round, status)));
  return [live(() => [standings(), state.progress], draw), status.element];
}

async function openBid(number, status) {
  // A replacement may look the same as the bid that was drawn, and has a receipt of its own.
  const standing = () => state.me.standing.find((each) => each.round === number);
  const { bid, receipt } = standing();
  const round = await get(`v1/rounds/${number}`);
  const open = round.stage === "bidding";
  async function cancel(progress) {
    const receiptWords = await sendMessage("cancellation", { round: number }, progress);
    return `Your bid in round ${number} is cancelled. ${receiptWords}`;
  }
  return card(
    [`Your bid in round ${number}`, simulatedBadge(round), badge("good", "Received")],
    h("p", { class: "lead" }, bidWords(bid)),
    quiet(
      `Plugged in ${span(round, bid.arrival, bid.departure)}, at up to ${kw(bid.max_power_kw)}. `,
      bid.fallback_price !== null && `Your fallback price is ${perKwh(bid.fallback_price)}. `,
      open ? "You can replace or cancel it until bidding closes." : "The auction is being run.",
    ),
    row(
      receipt &&
        status.button("Download receipt", async () => saveReceipt(await receiptFor(standing()))),
      open && status.button("Cancel bid", cancel),
    ),
  );
}
