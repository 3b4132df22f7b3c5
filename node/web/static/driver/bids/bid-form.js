// The full bid form. What was typed outlasts a new round, a sign-in and a visit.

import { kwh, money } from "../../shell/format.js";
import { Choice, Field, Fields, Form, useTask } from "../../shell/forms.js";
import { Card, Folded, Link, Note, Quiet } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { edges, siteTime, weekdayTime } from "../../shell/times.js";
import { html, useEffect, useRef, useState } from "../../shell/view.js";
import { sendMessage } from "../actions.js";
import { Advice } from "./advice.js";
import { receiptsOf } from "./receipts.js";
import { postedPrices, postedRange } from "./words.js";

const CAR = { side: "buy", energy_kwh: "10", max_power_kw: "7.4", min_power_kw: "", phases: "any" };
// On the site's clock, as a driver's habit is.
const OVERNIGHT = ["18:00", "07:00"];
const SIDES = [
  ["buy", "Buy"],
  ["sell", "Sell"],
];
const PHASES = [
  ["any", "One phase, the station's pick"],
  ["ABC", "Three-phase"],
  ...[..."ABC"].map((phase) => [phase, `Phase ${phase} only`]),
];
const PRICE_LABELS = { buy: "Most you would pay per kWh", sell: "Least you would take per kWh" };
const FALLBACK_HINT =
  "The worst price that you accept from the station. If empty, your car is charged at any " +
  "posted price, and it sells at no less than your price above.";

/** @param {{round: Api.RoundDetail & {site: Api.SiteView}}} props */
export function BidForm({ round }) {
  const task = useTask();
  const { bid, setCar, setPrices, setStay } = useBid(round);
  useRoundChange(round, task);
  const most = capacityKwh(round, bid);
  const obstacle =
    (bid.departure <= bid.arrival && "Choose to unplug after you plug in.") ||
    (most > 0 &&
      Number(bid.energy_kwh) > most &&
      `This stay and charger allow ${kwh(most)} at most. Ask for less, or stay longer.`);

  async function send(_values, progress) {
    if (!state.me?.member) throw new Error("Sign in and join first. Your bid stays in the form.");
    if (obstacle) throw new Error(obstacle);
    const given = Object.entries(withFallback(round, bid)).filter(([, value]) => value !== "");
    const fields = { ...Object.fromEntries(given), round: round.round };
    return `Your bid is in round ${round.round}. ${await sendMessage("bid", fields, progress)}`;
  }

  const bound = (name, set) => ({
    name,
    value: bid[name],
    onInput: (event) => set({ [name]: event.currentTarget.value }),
  });
  const amount = { type: "number", step: "0.001", min: "0.001", inputmode: "decimal" };
  // No decimal keypad: on some phones it has no minus sign, and prices can be negative.
  const limit = { type: "number", step: "0.000001" };
  const moments = edges(round).map((at) => [new Date(at).toISOString(), weekdayTime(at, round)]);
  const standing = state.me?.standing.find((each) => each.round === round.round && !each.order);
  // A fallback price binds the driver, so it never stays out of sight. Nor can a browser point at
  // a fault in a field that is folded away.
  const unfold = (field) => field?.closest("details")?.setAttribute("open", "");
  const fallbackField = useRef(null);
  useEffect(() => void (bid.fallback_price && unfold(fallbackField.current)), [bid.fallback_price]);

  return html`<${Card} title="Make a bid">
    <${Form} task=${task} job=${send} submit=${standing?.bid ? "Replace my bid" : "Sign and send bid"}
      onInvalidCapture=${(event) => unfold(event.target)}>
      <${Choice} label="Buy or sell" name="side" options=${SIDES} value=${bid.side}
        onChange=${(side) => setCar({ side })} />
      <${Fields}>
        <${Field} label="Energy, kWh" required ...${amount} ...${bound("energy_kwh", setCar)} />
        <${Field} label="Charger, kW" required ...${amount} ...${bound("max_power_kw", setCar)} />
        <${Field} label="Plug in" options=${moments.slice(0, -1)} ...${bound("arrival", setStay)} />
        <${Field} label="Unplug" options=${moments.slice(1)} ...${bound("departure", setStay)} />
        <${Field} label=${PRICE_LABELS[bid.side]} wide required ...${limit} ...${bound("price", setPrices)}
          hint=${state.site.currency && `In ${state.site.currency}.`} />
      <//>
      <${Folded} summary="More options">
        <${Field} label="Fallback price per kWh" hint=${FALLBACK_HINT} ref=${fallbackField}
          ...${limit} ...${bound("fallback_price", setPrices)} />
        <${Field} label="Connection" options=${PHASES} ...${bound("phases", setCar)} />
        <${Field} label="Lowest power, kW" hint="If empty, 6 A: that is 1.4 kW, or 4.1 kW on three phases."
          ...${amount} min="0" max=${bid.max_power_kw} ...${bound("min_power_kw", setCar)} />
      <//>
      <${Advice} round=${round} bid=${bid} obstacle=${obstacle} use=${setPrices} />
      <${DepositNote} />
    <//>
  <//>`;
}

/** The form's values, which live in the browser's storage. */
function useBid(round) {
  const [, setEdits] = useState(0);
  function keep(name, value) {
    kept.set(name, value);
    setEdits((edits) => edits + 1);
  }
  const [arrival, departure] = usualStay(round).map((at) => new Date(at).toISOString());
  // A round of minutes cannot hold a night's energy.
  const fits = capacityKwh(round, { ...CAR, arrival, departure });
  const energy = String(fits > 0 ? Math.min(Number(CAR.energy_kwh), fits) : CAR.energy_kwh);
  const car = { ...CAR, energy_kwh: energy, ...kept.get("car") };
  // A buyer's price makes no sense for a seller, so each side has its own.
  const sides = kept.get("prices") ?? {};
  const prices = sides[car.side] ?? { price: usualPrice(round, car.side), fallback_price: "" };
  return {
    bid: { ...car, ...prices, arrival, departure },
    setCar: (changes) => keep("car", { ...kept.get("car"), ...changes }),
    setPrices: (changes) => keep("prices", { ...sides, [car.side]: { ...prices, ...changes } }),
    setStay(changes) {
      const chosen = Object.values({ arrival, departure, ...changes }).map(Date.parse);
      keep("stay", { chosen, habit: chosen.map((moment) => siteTime(moment, round)) });
    },
  };
}

/** The stay last chosen if it is in this round, else its times of day, else the whole round. */
function usualStay(round) {
  const { chosen, habit } = kept.get("stay") ?? { chosen: [0, 0], habit: OVERNIGHT };
  const moments = edges(round);
  if (moments.slice(0, -1).includes(chosen[0]) && moments.slice(1).includes(chosen[1]))
    return chosen;
  const [times, end] = [moments.map((moment) => siteTime(moment, round)), moments.length - 1];
  const first = times.indexOf(habit[0]);
  if (first < 0 || first === end) return [moments[0], moments[end]];
  return [moments[first], moments.at(times.indexOf(habit[1], first + 1))];
}

// The form goes away while no round takes bids, and this outlasts that.
let lastRound;

function useRoundChange({ round }, task) {
  useEffect(() => {
    const closed = lastRound ?? round;
    lastRound = round;
    if (closed === round) return;
    const took = state.session && receiptsOf(closed)[0]?.kind === "bid";
    task.say("info", [
      `Round ${closed} has closed. This form is now for round ${round}. `,
      took && html`<${Link} to="mine/${closed}">See how your bid did<//>`,
    ]);
  }, [round]);
}

/** As the rulebook counts it, in whole Wh a slot. */
function capacityKwh({ slot_seconds: seconds }, bid) {
  const slots = (Date.parse(bid.departure) - Date.parse(bid.arrival)) / 1000 / seconds;
  return (slots * Math.floor((Math.round(bid.max_power_kw * 1000) * seconds) / 3600)) / 1000;
}

/** A buyer who names no fallback price wants the car charged, at the posted price if need be. */
function withFallback(round, bid) {
  if (bid.side !== "buy" || bid.fallback_price !== "" || round.rulebook === 1) return bid;
  const dearest = Math.max(postedRange(round, "buy")[1], Number(bid.price));
  return { ...bid, fallback_price: dearest.toFixed(6) };
}

/** The mean posted price. */
function usualPrice(round, side) {
  const prices = postedPrices(round, side);
  return (prices.reduce((sum, each) => sum + each, 0) / prices.length).toFixed(3);
}

function DepositNote() {
  if (!state.me?.member) return null;
  const { deposit } = state.me;
  return Number(deposit)
    ? html`<${Quiet}>Your deposit is ${money(deposit)}. You pay only after delivery.<//>`
    : html`<${Note} tone="warn">To buy, you need a deposit. <${Link} to="money">Make a deposit<//><//>`;
}
