// Checking the book as the page shows it: against the chain's root, by the auction's rule, and
// signature by signature. Each check returns what it found, or throws.

import { counted, kwh, perKwh, short } from "../../shell/format.js";
import { clearAuction } from "./auction.js";
import { insist, merkleRoot, structHasher, units } from "./hashing.js";

const BID =
  "address member,uint32 round,string side,uint32 energyWh,int40 priceMicroPerKWh,uint32 arrival,uint32 departure,uint24 minPowerW,uint24 maxPowerW,string phases,bool hasFallback,int40 fallbackMicroPerKWh,uint32 nonce";
const STANDING =
  "StandingOrder(address member,uint8 number,string side,int40 priceMicroPerKWh,uint24 minPowerW,uint24 maxPowerW,string phases,uint32 nonce,uint32 energyWh,uint8 weekdays,uint16 arrivalMinute,uint16 departureMinute,uint32 validFrom,uint32 validUntil)";
const SHARED_WITH_ORDER = [
  "member",
  "number",
  "side",
  "priceMicroPerKWh",
  "minPowerW",
  "maxPowerW",
  "phases",
  "nonce",
];
const SIGNATURES_AT_A_TIME = 25;

const seconds = (moment) => Date.parse(moment) / 1000;

/** @param {Api.BidOutcome} bid */
export const orderOf = (bid) => ({
  id: bid.order ? `${bid.member}/${bid.order}` : bid.member,
  side: bid.side,
  wh: units(bid.energy_kwh, 3),
  price: units(bid.price, 6),
});

/**
 * Each bid's message and hash, from the figures that are shown.
 * @param {Api.BidOutcome[]} bids @param {Api.BidSignature[]} signatures
 */
export function entriesOf(ethers, number, bids, signatures) {
  insist(bids.length === signatures.length, "The node's bids and signatures differ in number.");
  const first = structHasher(ethers, `Bid(${BID})`);
  const further = structHasher(ethers, `Order(${BID},uint8 number)`);
  return bids.map((bid, place) => {
    const message = {
      member: bid.member,
      round: number,
      side: bid.side,
      energyWh: units(bid.energy_kwh, 3),
      priceMicroPerKWh: units(bid.price, 6),
      arrival: seconds(bid.arrival),
      departure: seconds(bid.departure),
      minPowerW: units(bid.min_power_kw, 3),
      maxPowerW: units(bid.max_power_kw, 3),
      phases: bid.phases,
      hasFallback: bid.fallback_price !== null,
      fallbackMicroPerKWh: units(bid.fallback_price, 6) ?? 0n,
      nonce: signatures[place].nonce,
      number: bid.order,
    };
    return { ...signatures[place], bid, message, hash: (bid.order ? further : first)(message) };
  });
}

/** @param {Api.RoundDetail} round */
export function checkRound(round, held) {
  insist(held.phase !== "none", `The chain has no round ${held.number}.`);
  const shown = [
    round.round,
    ...[round.starts_at, round.ends_at, round.gate_closes_at].map(seconds),
  ];
  const kept = [held.number, held.start, held.end, held.gate];
  insist(shown.join() === kept.join(), "Its number or its times are not those on the chain.");
  insist(
    round.stage === held.phase,
    `The chain has it as ${held.phase}, and the node as ${round.stage}. If it has only just moved on, try again.`,
  );
  return "Its times and its stage are those on the chain.";
}

export function checkBook(ethers, round, entries, held) {
  const root = merkleRoot(
    ethers,
    entries.map((entry) => entry.hash),
  );
  const named = entries.every((entry) => entry.hash === entry.bid.hash);
  insist(
    root === held.bookRoot && named && round.bids === entries.length,
    "The bids on this page are not the ones that the contract accepted.",
  );
  return `The contract accepted exactly what is shown: ${counted(entries.length, "bid")}.`;
}

/** @param {Api.RoundDetail} round @param {Api.BidOutcome[]} bids */
export function checkAuction(round, bids, held, skipped) {
  const orders = bids.map(orderOf);
  const { price, volume, fills } = clearAuction(orders);
  const result =
    price === null ? "no trade" : `${kwh(Number(volume) / 1e3)} at ${perKwh(Number(price) / 1e6)}`;
  const prices = [round.price, ...bids.map((bid) => bid.clearing_price)];
  insist(
    prices.every((each) => units(each, 6) === price) && units(round.volume_kwh, 3) === volume,
    `These bids give ${result}, which is not what the node shows.`,
  );
  insist(
    held.price === (price ?? 0n),
    `These bids give ${result}, and the chain has another price.`,
  );

  const lapsed = held.phase === "void" || (round.notice && bids.every((bid) => !scheduled(bid)[0]));
  if (lapsed && volume && held.phase !== "void") {
    skipped.push("That the auction lapsed, as the node says it did.");
  }
  for (const [place, bid] of bids.entries()) {
    const [fill, [local, station, cut]] = [Number(fills.get(orders[place].id)), scheduled(bid)];
    // Rulebook 2 cuts a fill only as far as the schedule gives the bid no energy at all.
    const due = round.rulebook === 1 ? fill - local : Math.max(0, fill - local - station);
    const filled = local + station >= Number(orders[place].wh) ? "filled" : "part-filled";
    const outcome = held.phase === "void" ? "void" : local + station ? filled : "unfilled";
    insist(
      Number(units(bid.fill_kwh, 3)) === fill && (lapsed || cut === due) && bid.outcome === outcome,
      `The outcome of the bid of ${short(bid.member)} is not the auction's.`,
    );
  }
  return `Worked out again, it gives ${result}${volume ? ", and each bid what it is shown to have won" : ""}.`;
}

/** In Wh: with members, with the station, and cut. */
const scheduled = (bid) =>
  [bid.auction_kwh, bid.cso_kwh, bid.cut_kwh].map((each) => Number(units(each, 3)));

/** @param {import("./chain.js").Chain} chain */
export async function checkSignatures(chain, entries, held, progress) {
  const standingHash = structHasher(chain.ethers, STANDING);
  let others = 0;
  for (const [place, entry] of entries.entries()) {
    if (place % SIGNATURES_AT_A_TIME === 0) {
      progress(`Checking signatures: ${place} of ${entries.length}…`);
      await new Promise((resolve) => setTimeout(resolve));
    }
    const { message, standing_order: order } = entry;
    const forged = `The bid of ${short(message.member)} does not have that member's signature.`;
    insist(Boolean(order) === entry.bid.standing, forged);
    insist(!order || (chain.version > 1 && isWithin(message, order)), forged);
    const signer = chain.signer(order ? standingHash(order) : entry.hash, entry.signature);
    if (signer === message.member) continue;
    // Contract 2 knows which keys spoke for a member at the gate, and what it sent itself.
    const named = [held.number, message.member, message.number, message.nonce, Boolean(order)];
    const asked = [...named, entry.hash, signer ?? chain.ethers.ZeroAddress];
    const known =
      chain.version > 1 && chain.attempt(chain.address("inbox"), "admit", asked, held.gate);
    insist(known && (await known) !== null, forged);
    others++;
  }
  if (!entries.length) return "There are no bids to have any.";
  const how = others
    ? ` For ${others} of them the chain confirms a device's key, or a bid sent to it directly.`
    : "";
  return `Each bid is its member's own.${how}`;
}

function isWithin(message, order) {
  return (
    SHARED_WITH_ORDER.every((field) => String(message[field]) === String(order[field])) &&
    message.energyWh <= order.energyWh &&
    message.arrival >= order.validFrom &&
    message.departure <= order.validUntil
  );
}
