// Standing orders at the advised price: one that buys, and one that sells.
//
// An order lasts 90 days, and advice changes. So a device that signs by itself renews the orders
// that it signed, whenever the pages are opened on a later day.

import { get } from "../../shell/api.js";
import { now, session, state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { DAY_MS } from "../../shell/times.js";
import { useEffect } from "../../shell/view.js";
import { explain } from "../../shell/words.js";
import { sendSigned } from "../actions.js";
import { ownGarage } from "../own.js";
import { DAYS, USUAL_PLAN } from "./fields.js";

// The full form's bid has number 0 too, and so takes the buying order's place for one round.
const NUMBERS = { buy: 0, sell: 1 };
// In a garage the meter decides, and an order's power only has to carry its energy.
const POWER_KW = 11;
const MOST_KWH = 250;

const shelf = () => `orders/${state.market.market}/${session().account}`;
const clock = (minute) => new Date(minute * 60_000).toISOString().slice(11, 16);

export const hasOrders = () => state.market.contract > 1 && state.recent[0]?.rulebook > 1;

/** @returns {Promise<Record<"buy" | "sell", Api.StandingOrderView | undefined>>} */
export async function standingOrders() {
  const all = await get("v1/me/standing-orders");
  const of = (side) => all.find((each) => each.number === NUMBERS[side]);
  return { buy: of("buy"), sell: of("sell") };
}

/** @returns {Promise<Api.PriceOutlook>} */
export const outlookFor = (side, energy) => get("v1/me/outlook", { side, energy_kwh: energy });

/**
 * What the cars' plans come to: the 24 hours before they must be ready, on each planned day.
 * @param {Api.OwnGarage} garage
 */
export function termsFor({ drivers }, side) {
  const plans = drivers.flatMap((driver) => driver.weekly);
  const each = (driver) =>
    side === "sell"
      ? driver.sell_kwh
      : Math.max(0, ...driver.weekly.map((plan) => plan.energy_kwh));
  const energy = drivers.reduce((sum, driver) => sum + each(driver), 0) || USUAL_PLAN.energy_kwh;
  const ready =
    plans
      .map((plan) => plan.ready_at)
      .toSorted()
      .at(-1) ?? USUAL_PLAN.ready_at;
  return {
    energy_kwh: Math.min(energy, MOST_KWH).toFixed(3),
    days: plans.length ? [...new Set(plans.flatMap((plan) => plan.days))] : USUAL_PLAN.days,
    arrival: ready,
    departure: ready,
    max_power_kw: POWER_KW,
  };
}

/** An order's own terms, as a draft takes them. */
export const termsOf = (order) => ({
  energy_kwh: order.energy_wh / 1000,
  days: Object.keys(DAYS).filter((_, place) => (order.weekdays >> place) & 1),
  arrival: clock(order.arrival_minute),
  departure: clock(order.departure_minute),
  max_power_kw: order.max_power_w / 1000,
  phases: order.phases,
});

export async function placeOrder(side, terms, progress) {
  const { advised } = await outlookFor(side, terms.energy_kwh);
  const fields = { ...terms, side, number: NUMBERS[side], price: advised };
  const { draft } = await sendSigned("standing-order", fields, progress);
  kept.set(shelf(), {
    ...kept.get(shelf()),
    [side]: { nonce: draft.body.nonce, at: now(), terms },
  });
}

export async function cancelOrder(side, progress) {
  await sendSigned("standing-cancellation", { number: NUMBERS[side] }, progress);
}

/** After the plans have changed. Returns what to say if an order could not follow them. */
export async function followPlans(progress) {
  if (!hasOrders()) return "";
  try {
    const [orders, garage] = await Promise.all([standingOrders(), ownGarage()]);
    for (const [side, held] of Object.entries(orders)) {
      if (held?.order?.side === side) await placeOrder(side, termsFor(garage, side), progress);
    }
    return "";
  } catch (error) {
    return `Your standing order is still the old one. ${explain(error)}`;
  }
}

async function renew() {
  for (const [side, held] of Object.entries(await standingOrders())) {
    const own = kept.get(shelf())?.[side];
    if (own && own.nonce + 1 === held?.next_nonce && now() - own.at > DAY_MS) {
      await placeOrder(side, own.terms, () => {});
    }
  }
}

/** If it fails, the old order stands until the next visit, and the plan's page shows its end. */
export function useUpkeep() {
  useEffect(() => {
    if (hasOrders() && session().signer.silent && kept.get(shelf())) renew().catch(() => {});
  }, [Math.floor(now() / DAY_MS)]);
}
