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
  const slotCount = () =>
    (Date.parse(departure.value) - Date.parse(arrival.value)) / 1000 / round.slot_seconds;
  let round;

  function check() {
    departure.setCustomValidity(slotCount() > 0 ? "" : "Choose a time after you plug in.");
  }

  function show(next) {
    round = next;
    const moments = edges(round);
    const option = (moment) =>
      h("option", { value: new Date(moment).toISOString() }, weekdayTime(round, moment));
    replace(arrival, moments.slice(0, -1).map(option));
    replace(departure, moments.slice(1).map(option));

    const [first, last] = usualEdges(round, moments);
    arrival.selectedIndex = first;
    departure.selectedIndex = last - 1;
    check();
  }

  function remember() {
    check();
    const chosen = [arrival, departure].map((select) => Date.parse(select.value));
    kept.set("stay", { chosen, habit: chosen.map((moment) => siteTime(round, moment)) });
  }

  /** As the rulebook counts it, in whole Wh a slot. */
  function capacityKwh(powerKw) {
    return (
      (slotCount() * Math.floor((Math.round(powerKw * 1000) * round.slot_seconds) / 3600)) / 1000
    );
  }

  return {
    elements: [field("Plug in", arrival), field("Unplug", departure)],
    show,
    remember,
    capacityKwh,
  };
}

/** The stay last chosen if it is in this round, else its times of day, else the whole round. */
function usualEdges(round, moments) {
  const { chosen, habit } = kept.get("stay") ?? { chosen: [], habit: OVERNIGHT };
  const exact = chosen.map((moment) => moments.indexOf(moment));
  if (exact[0] >= 0 && exact[1] > exact[0]) return exact;
  const [times, end] = [moments.map((moment) => siteTime(round, moment)), moments.length - 1];
  const first = times.indexOf(habit[0]);
  if (first < 0 || first === end) return [0, end];
  const last = times.indexOf(habit[1], first + 1);
  return [first, last < 0 ? end : last];
}
