// One round for anyone to see: its auction, its phases and its book.

import { get } from "../api.js";
import { h } from "../dom.js";
import { kwh, perKwh, plain, price, short } from "../format.js";
import { live } from "../live.js";
import { card, columns, facts, folded, link, note, quiet, table, title } from "../parts.js";
import { state } from "../state.js";
import { dayTime, span } from "../times.js";
import { auditorsCard, transactionsCard } from "./evidence.js";
import { outcomeName, roundBadges, zoneNote } from "./words.js";

const MOST_BIDS_SHOWN = 1000;

export function roundPage(number) {
  return [
    title(`Round ${number}`),
    live(
      () => state.progress,
      () => wholeRound(number),
    ),
  ];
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
  return [
    summaryCard(round),
    columns(auctionCard(round, book), phasesCard(round, site)),
    columns(auditorsCard(round, verdicts), transactionsCard(round, transactions)),
  ];
}

function summaryCard(round) {
  return card(
    ["Summary", ...roundBadges(round)],
    round.notice && note(round.stage === "void" ? "bad" : "warn", round.notice),
    round.shortage && note("warn", round.shortage),
    facts(
      round.bids !== null && [
        "Price",
        round.price === null ? "Nothing traded" : perKwh(round.price),
      ],
      round.bids !== null && ["Traded", kwh(round.volume_kwh)],
      round.bids !== null && ["Bids", plain(round.bids)],
      ["End of bidding", dayTime(round, round.gate_closes_at)],
      ["Delivery", span(round, round.starts_at, round.ends_at)],
    ),
    round.simulated && quiet("Delivery and meter readings in this round are simulated."),
    zoneNote(round),
    round.stage === "bidding" && link("", "Make a bid"),
    state.session && link(`mine/${round.round}`, "See your part in it"),
  );
}

function chart(round, name, height, alt, caption) {
  // A replan changes the address, so that the browser asks again.
  const src = `web/rounds/${round.round}/${name}.svg?plan=${round.schedule_hashes.length}`;
  return h("figure", {}, h("img", { src, alt, width: 410, height }), h("figcaption", {}, caption));
}

function auctionCard(round, book) {
  if (round.bids === null) {
    const words =
      round.stage === "void" ? "No auction was run." : "Bids are secret until the auction is run.";
    return card("Supply and demand", quiet(words));
  }
  if (!round.bids) return card("Supply and demand", quiet("Nobody bid."));
  const crossing =
    round.price === null
      ? "They do not cross, so nothing traded."
      : `They cross at ${kwh(round.volume_kwh)} and ${perKwh(round.price)}.`;
  const caption = `Buyers' prices from the highest, and sellers' from the lowest. ${crossing}`;
  const ordered = [...book.items].sort((a, b) => a.side.localeCompare(b.side) || b.price - a.price);
  return card(
    "Supply and demand",
    chart(round, "curves", 330, "Demand and supply curves", caption),
    folded(
      "Every bid and its outcome",
      table(["Bid", "kWh", "Limit", "Outcome"], ordered.map(bookLine)),
      book.next !== null &&
        quiet(`These are ${plain(ordered.length)} of them. phaseledger history lists all.`),
    ),
  );
}

function bookLine(bid) {
  const who = bid.member === state.session?.account ? h("strong", {}, "You") : short(bid.member);
  const name = [bid.side === "buy" ? "Buy" : "Sell", quiet(who)];
  const outcome = [outcomeName(bid), Number(bid.cso_kwh) > 0 && quiet("by station")];
  return [name, plain(bid.energy_kwh), price(bid.price), outcome];
}

function phasesCard(round, site) {
  if (!round.schedule_hashes.length || site.imbalance_after_kwh === null) {
    return card("The three phases", quiet("No cars have been scheduled."));
  }
  const [before, after] = [site.imbalance_before_kwh, site.imbalance_after_kwh].map((each) =>
    kwh(each.toFixed(1)),
  );
  const caption =
    `The closer the lines, the better for the grid. The imbalance is ${before} without the cars, ` +
    `and ${after} with them as scheduled.`;
  return card(
    "The three phases",
    chart(round, "phases", 400, "Power on each phase, before and after", caption),
  );
}
