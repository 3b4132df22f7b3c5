// When the car charges or gives energy back.

import { h, svg } from "../dom.js";
import { kw, kwh } from "../format.js";
import { card, quiet, table } from "../parts.js";
import { time, weekdayTime } from "../times.js";

export function scheduleCard(round, schedule) {
  if (!schedule) return card("Schedule", quiet("The station is still planning it."));
  const slotMs = schedule.slot_seconds * 1000;
  const slots = schedule.slots.map((slot) => {
    const start = Date.parse(slot.time);
    return { start, end: start + slotMs, wh: Math.round(slot.energy_kwh * 1000) };
  });
  const runs = runsOf(slots);
  if (!runs.length) return card("Schedule", quiet("Nothing is scheduled for your car."));
  const phase = schedule.phase === "ABC" ? "all three phases" : `phase ${schedule.phase}`;
  const line = (run) => [
    `${weekdayTime(round, run.start)} to ${time(round, run.end)}`,
    kw((run.wh * 3600) / (run.end - run.start)),
    kwh(run.wh / 1000),
  ];
  return card(
    "Schedule",
    h("p", {}, `Your car ${schedule.side === "buy" ? "charges" : "gives energy"} on ${phase}.`),
    bars(round, slots),
    table(["When", "Average", "Energy"], runs.map(line)),
    quiet(
      round.rulebook === 1
        ? "What your meter shows beyond or short of this is settled at the grid's prices."
        : "You pay only for what your meter shows, and never more than the posted price.",
    ),
  );
}

/** Unbroken stretches of slots with energy. */
function runsOf(slots) {
  const runs = [];
  for (const slot of slots.filter((each) => each.wh)) {
    const last = runs.at(-1);
    if (last?.end === slot.start) Object.assign(last, { end: slot.end, wh: last.wh + slot.wh });
    else runs.push({ ...slot });
  }
  return runs;
}

function bars(round, slots) {
  const most = Math.max(...slots.map((slot) => slot.wh));
  const bar = ({ wh }, place) =>
    svg("rect", { x: place + 0.05, width: 0.9, y: 1.1 - wh / most, height: wh / most });
  const frame = { class: "bars", viewBox: `0 0 ${slots.length} 1.1`, preserveAspectRatio: "none" };
  const [first, last] = [slots[0], slots.at(-1)];
  return h(
    "figure",
    {},
    svg("svg", { ...frame, role: "img", "aria-label": "Power through your stay" }, slots.map(bar)),
    h(
      "figcaption",
      { class: "ends" },
      h("span", {}, weekdayTime(round, first.start)),
      h("span", {}, `Peak ${kw((most * 3600) / (first.end - first.start))}`),
      h("span", {}, weekdayTime(round, last.end)),
    ),
  );
}
