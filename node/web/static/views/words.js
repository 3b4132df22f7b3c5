// The market's terms in a driver's words.

import { h } from "../dom.js";
import { kwh, perKwh } from "../format.js";
import { badge, quiet } from "../parts.js";
import { change, state } from "../state.js";
import { kept } from "../storage.js";
import { clocksChange, clocksDiffer, otherZone, zoneOf } from "../times.js";

const STAGES = {
  bidding: ["info", "Taking bids"],
  closing: ["info", "Closing"],
  cleared: ["info", "Not yet paid"],
  paying: ["info", "Being paid"],
  settled: ["good", "Paid"],
  void: ["bad", "Called off"],
};
const OUTCOMES = {
  filled: ["good", "Filled"],
  "part-filled": ["warn", "Partly filled"],
  unfilled: ["warn", "Not filled"],
  void: ["bad", "Called off"],
};

export const CALLED_OFF = "The round was called off, and its bids have lapsed.";

/** The lowest and the highest price that a buyer or a seller gets with no bid. */
export function postedRange(round, side) {
  const prices = postedPrices(round, side);
  return [Math.min(...prices), Math.max(...prices)];
}

export const postedPrices = (round, side) =>
  round.site.slots.map((slot) =>
    Number(
      side === "buy"
        ? (slot.posted_buy_price ?? slot.import_price)
        : (slot.posted_sell_price ?? slot.export_price),
    ),
  );

export const simulatedBadge = (round) => round.simulated && badge("warn", "Simulated");
export const roundBadges = (round) => [simulatedBadge(round), badge(...STAGES[round.stage])];
export const outcomeBadge = (bid) => badge(...OUTCOMES[bid.outcome]);
export const outcomeName = (bid) => OUTCOMES[bid.outcome][1];

export function bidWords(bid) {
  const [verb, limit] = bid.side === "buy" ? ["Buy", "up to"] : ["Sell", "at least"];
  return `${verb} ${kwh(bid.energy_kwh)} for ${limit} ${perKwh(bid.price)}`;
}

export function outcomeWords(bid) {
  if (bid.outcome === "void") return CALLED_OFF;
  const [verb, station] = bid.side === "buy" ? ["buy", "from"] : ["sell", "to"];
  const trades = [
    Number(bid.auction_kwh) &&
      `${kwh(bid.auction_kwh)} ${station} other members, whose price is ${perKwh(bid.clearing_price)}`,
    Number(bid.cso_kwh) && `${kwh(bid.cso_kwh)} ${station} the station at ${perKwh(bid.cso_price)}`,
  ].filter(Boolean);
  const cut = Number(bid.cut_kwh)
    ? ` ${kwh(bid.cut_kwh)} that you won could not be planned, and is not billed.`
    : "";
  if (trades.length) return `The plan has you ${verb} ${trades.join(", and ")}.${cut}`;
  const market =
    bid.clearing_price === null
      ? "Nothing traded in the auction."
      : `The auction's price was ${perKwh(bid.clearing_price)}.`;
  return `Nothing is planned for you. ${market}${cut}`;
}

/** Whose clock the times are on, if that could matter. */
export function zoneNote(round) {
  const changing = clocksChange(round) && "The clocks change during this round. ";
  if (!clocksDiffer(round)) return changing && quiet(changing);
  const clocks = ["the site's", "this device's"];
  const [shown, other] = state.deviceTime ? clocks.reverse() : clocks;
  function onclick() {
    kept.set("device-time", !state.deviceTime);
    change({ deviceTime: !state.deviceTime });
  }
  return quiet(
    `Times are on ${shown} clock (${zoneOf(round)}). `,
    changing,
    h("button", { type: "button", class: "link", onclick }, `Use ${other} (${otherZone(round)})`),
  );
}
