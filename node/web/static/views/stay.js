// When the car is plugged in, chosen from the round's own slots.

import { h, replace } from "../dom.js";
import { field } from "../parts.js";
import { kept } from "../storage.js";
import { edges, siteTime, weekdayTime } from "../times.js";

// On the site's clock, as a driver's habit is.
const OVERNIGHT = ["18:00", "07:00"];

export function stayFields() {
  const arrival = h("select", { name: "arrival" });
  const departure = h("select", { name: "departure" });
  const slotCount = () => (Date.parse(departure.value) - Date.parse(arrival.value)) / 1000 / round.slot_seconds;
  let round;

  function check() {
    departure.setCustomValidity(slotCount() > 0 ? "" : "Choose a time after you plug in.");
  }

  function show(next) {
    round = next;
    const moments = edges(round);
    const option = (moment) => h("option", { value: new Date(moment).toISOString() }, weekdayTime(round, moment));
    replace(arrival, moments.slice(0, -1).map(option));
    replace(departure, moments.slice(1).map(option));

    const [from, to] = kept.get("stay") ?? OVERNIGHT;
    const times = moments.map((moment) => siteTime(round, moment));
    const first = Math.max(0, times.slice(0, -1).indexOf(from));
    const last = times.indexOf(to, first + 1);
    arrival.selectedIndex = first;
    departure.selectedIndex = (last < 0 ? times.length - 1 : last) - 1;
    check();
  }

  function remember() {
    check();
    kept.set("stay", [arrival, departure].map((select) => siteTime(round, select.value)));
  }

  /** As the rulebook counts it, in whole Wh a slot. */
  function capacityKwh(powerKw) {
    return (slotCount() * Math.floor((Math.round(powerKw * 1000) * round.slot_seconds) / 3600)) / 1000;
  }

  return { elements: [field("Plug in", arrival), field("Unplug", departure)], show, remember, capacityKwh };
}
