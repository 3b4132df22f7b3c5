// All rounds, newest first.

import { get } from "../api.js";
import { h } from "../dom.js";
import { counted, kwh, perKwh } from "../format.js";
import { live } from "../live.js";
import { pagedCard, quiet, row, title } from "../parts.js";
import { state } from "../state.js";
import { span, zoneOf } from "../times.js";
import { roundBadges } from "./words.js";

export function roundsPage(cursor) {
  async function draw() {
    const page = await get("v1/rounds", { cursor });
    return pagedCard("Newest first", page, "rounds", entry, "No round has been opened yet.");
  }
  return [title("Rounds"), live(() => state.progress, draw)];
}

function entry(round) {
  const name = h("a", { class: "whole", href: `#/rounds/${round.round}` }, `Round ${round.round}`);
  const traded =
    round.price === null ? "nothing traded" : `${kwh(round.volume_kwh)} at ${perKwh(round.price)}`;
  return [
    row(h("h3", {}, name), row(roundBadges(round))),
    round.bids !== null && h("p", {}, `${counted(round.bids, "bid")}: ${traded}`),
    quiet(`${span(round, round.starts_at, round.ends_at)} (${zoneOf(round)})`),
  ];
}
