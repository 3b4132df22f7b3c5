// The bid form. What was typed outlasts a new round, a sign-in and a visit.

import { sendMessage } from "../actions.js";
import { h } from "../dom.js";
import { feedback } from "../feedback.js";
import { kwh, tokens } from "../format.js";
import { live, watch } from "../live.js";
import { card, field, folded, link, note, quiet } from "../parts.js";
import { receiptsOf } from "../receipts.js";
import { state } from "../state.js";
import { kept } from "../storage.js";
import { advicePanel } from "./advice.js";
import { stayFields } from "./stay.js";
import { postedPrices, postedRange } from "./words.js";

const DEFAULTS = {
  side: "buy",
  energy_kwh: "10",
  max_power_kw: "7.4",
  min_power_kw: "",
  phases: "any",
};
const PHASES = {
  any: "One phase, the station's pick",
  ABC: "Three-phase",
  A: "Phase A only",
  B: "Phase B only",
  C: "Phase C only",
};
const PRICE_LABELS = { buy: "Most you would pay per kWh", sell: "Least you would take per kWh" };

export function bidForm() {
  const status = feedback();
  const stay = stayFields();
  const submit = h("button", { class: "primary" });
  const advice = advicePanel((suggested) => {
    fill(form, suggested);
    edited();
    form.elements.price.focus();
  });
  const form = h(
    "form",
    { class: "stack", oninput: edited, onsubmit },
    controls(stay),
    advice.element,
    live(() => [state.me?.deposit, state.me?.member], depositNote),
    submit,
  );
  const element = card("Make a bid", form, status.element);
  const prices = kept.get("prices") ?? {};
  let round, side, advisedAt;

  function showSide() {
    side = form.elements.side.value;
    form.querySelector("[for=field-price]").textContent = PRICE_LABELS[side];
    // A buyer's price makes no sense for a seller, so each side has its own.
    fill(form, prices[side] ?? { price: usualPrice(round, side), fallback_price: "" });
  }

  function edited() {
    if (form.elements.side.value !== side) showSide();
    const { price, fallback_price, arrival, departure, ...car } = values(form);
    prices[side] = { price, fallback_price };
    kept.set("prices", prices);
    kept.set("car", car);
    stay.remember();
    check();
  }

  function check() {
    const { energy_kwh: energy, max_power_kw: power, min_power_kw: least } = form.elements;
    const most = stay.capacityKwh(Number(power.value));
    const tooMuch = `This stay and charger allow ${kwh(most)} at most. Ask for less, or stay longer.`;
    energy.setCustomValidity(most > 0 && Number(energy.value) > most ? tooMuch : "");
    least.max = power.value;
    // A fallback price binds the driver, so it never stays out of sight.
    if (form.elements.fallback_price.value) form.querySelector("details").open = true;
    advisedAt = state.stages;
    advice.update(round, values(form), energy.validity.customError && tooMuch);
  }

  function onsubmit(event) {
    event.preventDefault();
    status.run(submit, async (progress) => {
      if (!state.me?.member) throw new Error("Sign in and join first. Your bid stays in the form.");
      const given = Object.entries(withFallback(round, values(form))).filter(([, v]) => v !== "");
      const bid = { ...Object.fromEntries(given), round: round.round };
      return `Your bid is in round ${bid.round}. ${await sendMessage("bid", bid, progress)}`;
    });
  }

  fill(form, { ...DEFAULTS, ...kept.get("car") });
  // A browser cannot point at a fault in a field that is folded away.
  form.addEventListener(
    "invalid",
    ({ target }) => target.closest("details")?.setAttribute("open", ""),
    true,
  );
  return watch(element, () => {
    element.hidden = !state.round;
    if (!state.round) return;
    if (state.round !== round) {
      if (round) status.say("info", roundChange(round.round, state.round.round));
      round = state.round;
      stay.show(round);
      showSide();
      check();
    }
    // A round that has just been cleared adds to the advice.
    if (state.stages !== advisedAt) check();
    const standing = state.me?.standing.find((each) => each.round === round.round);
    submit.textContent = standing?.bid ? "Replace my bid" : "Sign and send bid";
  });
}

function controls(stay) {
  const number = (name, step, rest) => h("input", { type: "number", name, step, ...rest });
  const amount = (name, min) =>
    number(name, "0.001", { min, required: true, inputmode: "decimal" });
  const side = (value, text) =>
    h("label", {}, h("input", { type: "radio", name: "side", value }), text);
  const phases = Object.entries(PHASES).map(([value, text]) => h("option", { value }, text));
  const fallbackHint =
    "The worst price that you accept from the station. If empty, your car is charged at any " +
    "posted price, and it sells at no less than your price above.";
  return [
    h(
      "fieldset",
      { class: "sides", "aria-label": "Buy or sell" },
      side("buy", "Charge my car"),
      side("sell", "Sell from my car"),
    ),
    h(
      "div",
      { class: "fields" },
      field("Energy, kWh", amount("energy_kwh", "0.001")),
      field("Charger, kW", amount("max_power_kw", "0.001")),
      stay.elements,
      // No decimal keypad: on some phones it has no minus sign, and prices can be negative.
      field("Price", number("price", "0.000001", { required: true }), null, true),
    ),
    folded(
      "More options",
      field("Fallback price per kWh", number("fallback_price", "0.000001"), fallbackHint),
      field("Connection", h("select", { name: "phases" }, phases)),
      field(
        "Lowest power, kW",
        number("min_power_kw", "0.001", { min: "0", inputmode: "decimal" }),
        "If empty, 6 A: that is 1.4 kW, or 4.1 kW on three phases.",
      ),
    ),
  ];
}

const values = (form) => Object.fromEntries(new FormData(form));

function fill(form, given) {
  for (const [name, value] of Object.entries(given)) form.elements[name].value = value;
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

function roundChange(closed, opened) {
  const took = state.session && receiptsOf(closed)[0]?.kind === "bid";
  return [
    `Round ${closed} has closed. This form is now for round ${opened}. `,
    took && link(`mine/${closed}`, "See how your bid did"),
  ];
}

function depositNote() {
  if (!state.me?.member) return null;
  const { deposit } = state.me;
  return Number(deposit)
    ? quiet(`Your deposit is ${tokens(deposit)}. You pay only after delivery.`)
    : note("warn", "To buy, you need a deposit. ", link("money", "Make a deposit"));
}
