// When the car charges or gives energy back, in a market that plans a round ahead.

import { kw, kwh } from "../../shell/format.js";
import { Card, Quiet, Table } from "../../shell/parts.js";
import { time, weekdayTime } from "../../shell/times.js";
import { html } from "../../shell/view.js";

/** @param {{round: Api.RoundDetail, schedule: Api.MemberSchedule | null}} props */
export function ScheduleCard({ round, schedule }) {
  const only = (words) => html`<${Card} title="Schedule"><${Quiet}>${words}<//><//>`;
  if (!schedule) return only("The station is still planning it.");
  const slotMs = schedule.slot_seconds * 1000;
  const slots = schedule.slots.map((slot) => {
    const start = Date.parse(slot.time);
    return { start, end: start + slotMs, wh: Math.round(Number(slot.energy_kwh) * 1000) };
  });
  const runs = runsOf(slots);
  if (!runs.length) return only("Nothing is scheduled for your car.");
  const phase = schedule.phase === "ABC" ? "all three phases" : `phase ${schedule.phase}`;
  const line = (run) => [
    `${weekdayTime(run.start, round)} to ${time(run.end, round)}`,
    kw((run.wh * 3600) / (run.end - run.start)),
    kwh(run.wh / 1000),
  ];
  const billing =
    round.rulebook === 1
      ? "What your meter shows beyond or short of this is settled at the grid's prices."
      : "You pay only for what your meter shows, and never more than the posted price.";
  return html`<${Card} title="Schedule">
    <p>Your car ${schedule.side === "buy" ? "charges" : "gives energy"} on ${phase}.</p>
    <${Bars} round=${round} slots=${slots} />
    <${Table} label="Runs" header=${["When", "Average", "Energy"]} rows=${runs.map(line)} />
    <${Quiet}>${billing}<//>
  <//>`;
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

function Bars({ round, slots }) {
  const most = Math.max(...slots.map((slot) => slot.wh));
  const bar = ({ wh }, place) =>
    html`<rect x=${place + 0.05} width="0.9" y=${1.1 - wh / most} height=${wh / most} />`;
  const [first, last] = [slots[0], slots.at(-1)];
  return html`<figure>
    <svg class="bars" viewBox="0 0 ${slots.length} 1.1" preserveAspectRatio="none" role="img"
      aria-label="Power through your stay">${slots.map(bar)}</svg>
    <figcaption class="ends">
      <span>${weekdayTime(first.start, round)}</span>
      <span>Peak ${kw((most * 3600) / (first.end - first.start))}</span>
      <span>${weekdayTime(last.end, round)}</span>
    </figcaption>
  </figure>`;
}
