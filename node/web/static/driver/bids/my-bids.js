// The member's bids, open and past.

import { get } from "../../shell/api.js";
import { shown, useLoad } from "../../shell/loading.js";
import { Link, PagedCard, Quiet, Row } from "../../shell/parts.js";
import { session, state } from "../../shell/state.js";
import { day } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { outcomeBadge, simulatedBadge } from "../../shell/words.js";
import { SignInCard } from "../account/sign-in.js";
import { OpenBids } from "./open-bids.js";
import { bidWords, outcomeWords } from "./words.js";

const PAGE_SIZE = 10;

export function MyBidsPage({ cursor }) {
  if (!state.session) return html`<${SignInCard} />`;
  return html`${!cursor && html`<${OpenBids} />`}<${PastBids} cursor=${cursor} />`;
}

/** Those of rounds that were called off before their auction. Only the operator's node has them. */
export async function lapsedBids() {
  const bids = state.me ? await get("v1/me/lapsed-bids") : [];
  return bids.map((bid) => ({ ...bid, outcome: "void" }));
}

function PastBids({ cursor }) {
  async function load() {
    const page = await get(`v1/accounts/${session().account}/bids`, { cursor, limit: PAGE_SIZE });
    const here = ({ round }) => round <= (cursor ?? Infinity) && round > (page.next ?? 0);
    page.items = [...page.items, ...(await lapsedBids()).filter(here)].sort(
      (a, b) => b.round - a.round,
    );
    const rounds = await Promise.all(page.items.map((bid) => get(`v1/rounds/${bid.round}`)));
    return { page, rounds };
  }
  return shown(
    useLoad(load, [state.progress]),
    ({ page, rounds }) => html`<${PagedCard} title="Results" page=${page} path="mine"
      draw=${(bid, place) => entry(bid, rounds[place])}
      empty="Nothing here yet. A bid's result shows once its round has closed." />`,
  );
}

function entry(bid, round) {
  return html`
    <div class="heading">
      <h3><${Link} class="whole" to="mine/${bid.round}">Round ${bid.round}, ${day(bid.arrival, round)}<//></h3>
      <${Row}>${simulatedBadge(round)}${outcomeBadge(bid)}<//>
    </div>
    <p>${outcomeWords(bid)}</p>
    <${Quiet}>Your bid: ${bidWords(bid)}.<//>`;
}
