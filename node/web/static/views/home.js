// The first page: the round that takes bids, and the member's part in it.

import { get } from "../api.js";
import { h } from "../dom.js";
import { perKwh, price } from "../format.js";
import { live } from "../live.js";
import { card, columns, facts, link, note, quiet, title } from "../parts.js";
import { state } from "../state.js";
import { dayTime, duration, span } from "../times.js";
import { bidForm } from "./bid-form.js";
import { joiningCard } from "./joining.js";
import { openBids } from "./open-bids.js";
import { totalWords } from "./statement.js";
import {
  outcomeBadge,
  outcomeWords,
  postedRange,
  roundBadges,
  simulatedBadge,
  zoneNote,
} from "./words.js";

const TICK_MS = 250;

export function homePage() {
  const notices = () => (state.me?.notices ?? []).map((words) => note("warn", words));
  const told = live(() => state.me?.notices.join(), notices);
  const mine = joiningCard() ?? [told, openBids(), live(() => state.progress, lastResult)];
  return [
    title("Buy or sell energy"),
    columns([live(() => state.round?.round, roundCard), mine], bidForm()),
  ];
}

function roundCard() {
  const { round } = state;
  if (!round) {
    const waiting = h("p", {}, "The next round will show here as soon as it opens.");
    return card("No round is taking bids", waiting, link("rounds", "See past rounds"));
  }
  const [low, high] = postedRange(round, "buy");
  return card(
    [`Round ${round.round}`, ...roundBadges(round)],
    h(
      "div",
      {},
      quiet("Bidding closes in"),
      countdown(Date.parse(round.gate_closes_at)),
      quiet(dayTime(round, round.gate_closes_at)),
    ),
    facts(
      ["Delivery", span(round, round.starts_at, round.ends_at)],
      ["With no bid you pay", low === high ? perKwh(low) : `${price(low)} to ${perKwh(high)}`],
    ),
    Boolean(state.market.playground?.round_seconds) &&
      quiet("Rounds here are short: when bidding closes, the day is simulated and paid at once."),
    zoneNote(round),
  );
}

/** It runs on the chain's clock, which decides, and not on the device's. */
function countdown(until) {
  const element = h("p", { class: "countdown", role: "timer" });
  function tick() {
    const left = until - Date.now() - state.clockAhead;
    element.textContent = left > 0 ? duration(left) : "Closing…";
    setTimeout(() => element.isConnected && tick(), TICK_MS);
  }
  tick();
  return element;
}

async function lastResult() {
  const { account } = state.session;
  const [bid] = (await get(`v1/accounts/${account}/bids`, { limit: 1 })).items;
  if (!bid) return null;
  const path = `v1/rounds/${bid.round}`;
  const round = await get(path);
  const statement = round.stage === "settled" && (await get(`${path}/statements/${account}`));
  return card(
    [`Your result in round ${bid.round}`, simulatedBadge(round), outcomeBadge(bid)],
    h("p", {}, outcomeWords(bid)),
    statement && h("p", { class: "lead" }, totalWords(statement)),
    link(`mine/${bid.round}`, statement ? "See your schedule and statement" : "See your schedule"),
  );
}
