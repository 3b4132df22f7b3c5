// Bids and their outcomes in a driver's words.

import { kwh, money, perKwh } from "../../shell/format.js";
import { state } from "../../shell/state.js";

/** The lowest and the highest price that a buyer or a seller gets with no bid. */
export function postedRange(round, side) {
  const prices = postedPrices(round, side);
  return [Math.min(...prices), Math.max(...prices)];
}

/** @param {{site: Api.SiteView}} round */
export const postedPrices = (round, side) =>
  round.site.slots.map((slot) =>
    Number(
      side === "buy"
        ? (slot.posted_buy_price ?? slot.import_price)
        : (slot.posted_sell_price ?? slot.export_price),
    ),
  );

/** @param {Api.BidTerms} bid */
export function bidWords(bid) {
  const [verb, limit] = bid.side === "buy" ? ["Buy", "up to"] : ["Sell", "at least"];
  return `${verb} ${kwh(bid.energy_kwh)} for ${limit} ${perKwh(bid.price)}`;
}

/** @param {Api.BidOutcome} bid */
export function outcomeWords(bid) {
  if (bid.outcome === "void") return "The round was called off, and its bids have lapsed.";
  if (state.site.bills_stays) return garageWords(bid);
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

/**
 * A garage charges a car whatever the auction gives, so a fill is only a right to a price.
 * @param {Api.BidOutcome} bid
 */
function garageWords({ side, auction_kwh: won, clearing_price: price }) {
  if (!Number(won)) return "You won nothing in the auction. Your car charges all the same.";
  const right = side === "buy" ? `buy ${kwh(won)} from` : `sell ${kwh(won)} to`;
  return `You won the right to ${right} other members, whose price is ${perKwh(price)}.`;
}

/** @param {Api.StatementView} statement */
export function totalWords({ total }) {
  if (!Number(total)) return "You paid nothing.";
  return total.startsWith("-")
    ? `You paid ${money(total.slice(1))} from your deposit.`
    : `You received ${money(total)} into your deposit.`;
}
