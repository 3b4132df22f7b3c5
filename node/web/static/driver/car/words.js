// What a plugged-in car is doing, why, and when it will be ready.

import { kw, kwh } from "../../shell/format.js";
import { now } from "../../shell/state.js";
import { when } from "../../shell/times.js";

const GREETING_MS = 75_000;

/**
 * @param {Api.CarView} car
 * @returns {{tone: string, icon: string, title: string, why: string}}
 */
export function doing(car) {
  const starts = car.starts_at ? ` It starts at ${when(car.starts_at)}.` : "";
  if (/price|room/.test(car.activity) && car.starts_at && Date.parse(car.starts_at) <= now()) {
    return { tone: "info", icon: "clock", title: "Starting", why: "It is about to get power." };
  }
  const power = car.power_kw ? ` at ${kw(Math.abs(car.power_kw))}` : "";
  const [tone, icon, title, why] = {
    charging: ["good", "bolt", `Charging${power}`, whyNow(car)],
    discharging: ["good", "swap", `Selling${power}`, "It is charged again before you leave."],
    done: ["good", "check", "Finished", "It has all that you asked for, or takes no more."],
    "waiting-for-price": [
      "info",
      "clock",
      "Waiting",
      `There is time, so it charges when that costs least.${starts}`,
    ],
    "waiting-for-room": [
      "info",
      "clock",
      "Waiting its turn",
      `The garage is using all the power that it may.${starts}`,
    ],
    "waiting-for-meter": [
      "warn",
      "alert",
      "Paused",
      "The building's meter is silent, so all cars wait to keep the fuse safe.",
    ],
    suspended: ["bad", "alert", "Stopped", car.note],
    "out-of-control": [
      "warn",
      "alert",
      "No contact with the charger",
      "It may be charging slowly by itself. The station operator can see this.",
    ],
  }[car.activity];
  return { tone, icon, title, why };
}

/** @param {Api.CarView} car */
function whyNow({ basis, stay, shortage_kwh: short }) {
  if (short > 0) return "It takes all the power that it can get.";
  if (basis === "now") return "You chose to charge now, whatever the price.";
  if (basis === "unknown") return "With no time to be ready by, it charges at once.";
  if (now() - Date.parse(stay.arrival) < GREETING_MS) {
    return "Every car gets a short start, which keeps it awake. It may then wait for a better time.";
  }
  return "This is one of the best times before you leave.";
}

/**
 * The headline and its small print. Nothing is promised of a car that cannot be steered.
 * @param {Api.CarView} car
 */
export function readiness(car) {
  const { activity, basis, leaves_at: leaves, ready_at: ready } = car;
  const held = car.stay.energy_kwh - car.stay.returned_kwh;
  if (activity === "done" || (car.target_kwh !== null && held >= car.target_kwh))
    return ["Ready", ""];
  if (["suspended", "out-of-control", "waiting-for-meter"].includes(activity)) {
    return [
      activity === "out-of-control" ? "May be late" : "Not charging",
      leaves ? `You leave at ${when(leaves)}.` : "",
    ];
  }
  if (car.shortage_kwh > 0 && leaves) {
    return [`${kwh(car.shortage_kwh, 1)} short at ${when(leaves)}`, ""];
  }
  const expected = ready ? `Expected to finish at ${when(ready)}.` : "";
  if (leaves && Date.parse(leaves) > now() && basis !== "now") {
    if (basis === "learned")
      return [`Ready by about ${when(leaves)}`, "Going by your usual stays."];
    return [`${car.target_kwh === null ? "Charging until" : "Ready by"} ${when(leaves)}`, expected];
  }
  return [ready ? `Ready at about ${when(ready)}` : "Charging until full", ""];
}
