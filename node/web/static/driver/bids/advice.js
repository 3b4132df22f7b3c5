// What past rounds say of the bid in the form.

import { get } from "../../shell/api.js";
import { chance, counted, money, perKwh, price } from "../../shell/format.js";
import { Note } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { html, useEffect, useState } from "../../shell/view.js";
import { explain } from "../../shell/words.js";
import { postedRange } from "./words.js";

const TYPING_MS = 350;
const UNLIKELY = 0.5;
const FEW_ROUNDS = 10;
// A limit this many times the grid's dearest price is probably in cents.
const SLIP = 5;

/** `use` is given the fields of a suggestion that the driver takes. */
export function Advice({ round, bid, obstacle, use }) {
  const [said, setSaid] = useState({ about: "", content: /** @type {unknown} */ (null) });
  // A round that has just been cleared adds to the advice.
  const about = JSON.stringify([round.round, bid, state.recent.map((each) => each.stage)]);
  useEffect(() => {
    let wanted = !obstacle;
    const timer = setTimeout(async () => {
      const content = wanted && (await notes(round, bid, use));
      if (wanted) setSaid({ about, content });
    }, TYPING_MS);
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [about]);
  // Advice for what was in the form before must not be taken.
  return html`<div role="status" aria-label="Advice">
    <fieldset class="stack" disabled=${said.about !== about}>
      ${obstacle ? note("bad", obstacle) : said.content}
    </fieldset>
  </div>`;
}

const note = (tone, ...words) => html`<${Note} tone=${tone}>${words}<//>`;

async function notes(round, bid, use) {
  if (bid.price === "" || !(Number(bid.energy_kwh) > 0)) return null;
  const valuation = Number(bid.fallback_price || bid.price).toFixed(6);
  const query = { side: bid.side, energy_kwh: Number(bid.energy_kwh).toFixed(3), valuation };
  try {
    const advice = await get("v1/advice", query);
    const outlook = advice.rounds ? chances(round, bid, advice, use) : firstRound(round, bid);
    return [slip(round, bid), outlook];
  } catch (error) {
    return [slip(round, bid), note("info", `There is no advice just now. ${explain(error)}`)];
  }
}

function slip(round, bid) {
  const [, dearest] = postedRange(round, "buy");
  if (bid.side === "sell" || dearest <= 0 || worstPrice(bid) < SLIP * dearest) return null;
  return note(
    "warn",
    `Check your price: the grid never charges over ${perKwh(dearest)} in this round.`,
  );
}

function chances(round, bid, advice, use) {
  const [full, none] = ["chance_full", "chance_none"].map((name) =>
    along(advice.curve, name, bid.price),
  );
  const basis = `going by ${counted(advice.rounds, "past round")}`;
  const rough = advice.rounds < FEW_ROUNDS ? ", which is a rough guide" : "";
  const odds = (part, share) =>
    `The chance of winning ${part} of it is ${chance(share)}, ${basis}${rough}.`;
  if (none <= UNLIKELY)
    return likely(round, bid, odds("all", full), suggestion(round, bid, advice, use));
  const even = advice.curve
    .filter((point) => point.chance_none <= UNLIKELY)
    .at(bid.side === "buy" ? 0 : -1);
  const remedy = even ? ` An even chance takes about ${perKwh(even.price)}.` : "";
  return unlikely(round, bid, odds("any", 1 - none) + remedy);
}

/** With no past round, only the station's prices say where the auction may end. */
function firstRound(round, bid) {
  const [low, high] = [Number(round.cso_buys_at), Number(round.cso_sells_at)];
  const hopeless = bid.side === "buy" ? Number(bid.price) < low : Number(bid.price) > high;
  return hopeless
    ? unlikely(
        round,
        bid,
        `The station itself buys at ${price(low)} and sells at ${price(high)}, so others have a better offer.`,
      )
    : likely(round, bid, "There is no past round to go by. Bid what the energy is worth to you.");
}

function likely(round, bid, words, button) {
  return html`<div class="note stack"><p>${words}</p><p>${costWords(round, bid)}</p>${button}</div>`;
}

function unlikely(round, bid, words) {
  const warning = html`<strong>This bid is unlikely to win.</strong>`;
  return note("warn", warning, ` ${words} ${stationWords(round, bid)}`);
}

const chargedAnyway = (round, bid) =>
  round.rulebook > 1 &&
  bid.side === "buy" &&
  (bid.fallback_price === "" || Number(bid.fallback_price) >= postedRange(round, "buy")[1]);

function stationWords(round, bid) {
  if (chargedAnyway(round, bid)) return "Your car is charged all the same, at the posted price.";
  if (round.cso_margin !== null) return "";
  const buys = bid.side === "buy";
  const offer = Number(buys ? round.cso_sells_at : round.cso_buys_at);
  const limit = Number(bid.fallback_price || bid.price);
  const accepted = buys ? offer <= limit : offer >= limit;
  return accepted ? `The station may still trade with you at ${perKwh(offer)}.` : "";
}

function worstPrice(bid) {
  const prices = [bid.price, bid.fallback_price || bid.price].map(Number);
  return bid.side === "buy" ? Math.max(...prices) : Math.min(...prices);
}

function costWords(round, bid) {
  const worst = chargedAnyway(round, bid) ? postedRange(round, "buy")[1] : worstPrice(bid);
  const received = (bid.side === "buy" ? -1 : 1) * worst * Number(bid.energy_kwh);
  const amount = money(Math.abs(received).toFixed(2));
  const bound = received < 0 ? `costs you at most ${amount}` : `earns you at least ${amount}`;
  return `All winners get the same price. In full, the trade ${bound}.`;
}

function suggestion(round, bid, advice, use) {
  const fields = { price: advice.price };
  if (Number(fields.price) === Number(bid.price)) return null;
  let text = `Use the advised price, ${price(advice.price)}`;
  if (!chargedAnyway(round, bid)) {
    fields.fallback_price = advice.fallback_price;
    text += `, and keep ${price(advice.fallback_price)} as the fallback`;
  }
  return html`<button type="button" class="link" onClick=${() => use(fields)}>${text}</button>`;
}

/** A value of the curve at a price: between its two neighbours, or that of the nearer end. */
function along(curve, name, limit) {
  const above = curve.findIndex((point) => Number(point.price) >= Number(limit));
  if (above <= 0) return curve.at(above)[name];
  const [low, high] = [curve[above - 1], curve[above]];
  return low[name] + ((high[name] - low[name]) * (limit - low.price)) / (high.price - low.price);
}
