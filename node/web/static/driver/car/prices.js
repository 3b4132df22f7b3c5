// The posted price now and in the hours ahead, and the way to the full bid form.

import { get } from "../../shell/api.js";
import { perKwh, price } from "../../shell/format.js";
import { useLoad } from "../../shell/loading.js";
import { Card, Facts, Link, Quiet, Row } from "../../shell/parts.js";
import { now, state } from "../../shell/state.js";
import { DAY_MS, weekdayTime, when } from "../../shell/times.js";
import { html } from "../../shell/view.js";

export function PricesCard() {
  const rounds = state.recent.filter((round) => Date.parse(round.ends_at) > now()).toReversed();
  const { data = [] } = useLoad(() => slotsOf(rounds), [rounds.map((each) => each.round).join()]);
  const ahead = data.filter(({ start, end }) => end > now() && start < now() + DAY_MS);
  const [lowest] = ahead.toSorted((a, b) => a.price - b.price);
  const varies = ahead.some((slot) => slot.price !== lowest.price);
  const pairs = [
    ahead[0]?.start <= now() && ["Now", perKwh(ahead[0].price)],
    varies && [`Lowest, from ${when(Math.max(lowest.start, now()))}`, price(lowest.price)],
  ];
  return html`<${Card} title=${state.site.bills_stays ? "Posted price" : "Market"}>
    ${state.site.bills_stays && html`<${Facts} pairs=${pairs} />${varies && html`<${Bars} slots=${ahead} />`}`}
    <${Quiet}>You never pay more than the posted price. Trading with your neighbours can make it less.<//>
    <${Row}><${Link} class="button" to="bid">Make a bid<//><//>
  <//>`;
}

/** @param {Api.RoundSummary[]} rounds */
async function slotsOf(rounds) {
  const sites = await Promise.all(rounds.map((each) => get(`v1/rounds/${each.round}/site`)));
  const slots = rounds.flatMap((round, place) =>
    sites[place].slots.map((slot) => ({
      start: Date.parse(slot.time),
      end: Date.parse(slot.time) + round.slot_seconds * 1000,
      price: Number(slot.posted_buy_price ?? slot.import_price),
    })),
  );
  // A round that was called off and the one that took its place cover the same hours.
  return [...new Map(slots.map((slot) => [slot.start, slot])).values()].sort(
    (a, b) => a.start - b.start,
  );
}

/** Bars stand on zero, and a negative price hangs below it. */
function Bars({ slots }) {
  const prices = slots.map((slot) => slot.price);
  const [low, high, least] = [Math.min(0, ...prices), Math.max(0, ...prices), Math.min(...prices)];
  const bar = (
    each,
    place,
  ) => html`<rect class=${each === least ? "" : "dearer"} x=${place + 0.08} width="0.84"
    y=${(high - Math.max(each, 0)) / (high - low)} height=${Math.abs(each) / (high - low)} />`;
  return html`<figure>
    <svg class="bars" viewBox="0 0 ${slots.length} 1" preserveAspectRatio="none" role="img"
      aria-label="The posted price in the hours ahead, from ${price(least)} to ${perKwh(Math.max(...prices))}">
      ${prices.map(bar)}
    </svg>
    <figcaption class="ends">
      <span>${weekdayTime(slots[0].start)}</span><span>${weekdayTime(slots.at(-1).end)}</span>
    </figcaption>
  </figure>`;
}
