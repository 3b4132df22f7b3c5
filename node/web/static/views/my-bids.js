// The member's bids, open and past.

import { get } from "../api.js";
import { h } from "../dom.js";
import { live } from "../live.js";
import { pagedCard, quiet, row, title } from "../parts.js";
import { state } from "../state.js";
import { day } from "../times.js";
import { signInCard } from "./joining.js";
import { openBids } from "./open-bids.js";
import { bidWords, outcomeBadge, outcomeWords, simulatedBadge } from "./words.js";

const PAGE_SIZE = 10;

export function myBidsPage(cursor) {
  const content = state.session
    ? [
        cursor === undefined && openBids(),
        live(
          () => state.progress,
          () => pastBids(cursor),
        ),
      ]
    : signInCard();
  return [title("My bids"), content];
}

async function pastBids(cursor) {
  const page = await get(`v1/accounts/${state.session.account}/bids`, { cursor, limit: PAGE_SIZE });
  const rounds = await Promise.all(page.items.map((bid) => get(`v1/rounds/${bid.round}`)));
  const empty = "Nothing here yet. A bid's result shows once its round has closed.";
  return pagedCard("Results", page, "mine", (bid, place) => entry(bid, rounds[place]), empty);
}

function entry(bid, round) {
  const name = `Round ${bid.round}, ${day(round, bid.arrival)}`;
  const heading = h("h3", {}, h("a", { class: "whole", href: `#/mine/${bid.round}` }, name));
  return [
    row(heading, row(simulatedBadge(round), outcomeBadge(bid))),
    h("p", {}, outcomeWords(bid)),
    quiet(`Your bid: ${bidWords(bid)}.`),
  ];
}
