// A car that is not plugged in: what happens when it is, and starting without a card.

import { post } from "../../shell/api.js";
import { kwh } from "../../shell/format.js";
import { Action, useTask } from "../../shell/forms.js";
import { Card, Folded, Link, Note, Quiet } from "../../shell/parts.js";
import { now, state } from "../../shell/state.js";
import { kept } from "../../shell/storage.js";
import { siteTime, siteWeekday } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { carName, mandate } from "../own.js";
import { cardsOf } from "../plan/cars.js";
import { DAYS } from "../plan/fields.js";
import { State } from "./plugged.js";

/** @param {{driver: Api.DriverView | undefined, garage: Api.OwnGarage, reload: any}} props */
export function AwayCard({ driver, garage, reload }) {
  const task = useTask();
  const free = garage.bays.filter((bay) => bay.connected && !bay.occupied).map((bay) => bay.id);
  const next = nextPlan(driver?.weekly ?? []);
  const hasCard = cardsOf(driver).length > 0;
  const why = hasCard
    ? "Plug in and hold your card to the charger. That is all."
    : "Plug in, and start below. With a card you would not need this page.";

  async function start(bay) {
    await post(`v1/bays/${encodeURIComponent(bay)}/start`, { driver: driver?.id });
    kept.set("bay", bay);
    await reload();
    return `The charger of ${bay} has been asked to start. Plug in, if you have not.`;
  }

  // The bay that was used last comes first.
  const bays = free.toSorted(
    (a, b) => Number(b === kept.get("bay")) - Number(a === kept.get("bay")),
  );
  const button = (bay) =>
    html`<${Action} key=${bay} task=${task} job=${() => start(bay)} aria-label="Start in ${bay}">${bay}<//>`;
  const starting = html`<fieldset>
    <legend>${state.site.simulated_chargers ? "Plug a simulated car into" : "Start charging in"}</legend>
    <div class="free-bays">${bays.map(button)}</div>
  </fieldset>`;
  const offer = free.length ? starting : html`<${Quiet}>No bay is free just now.<//>`;
  return html`<${Card} title=${carName(driver, garage)} class="car">
    <${State} tone="" icon="plug" title="Not plugged in" why=${why} />
    ${driver?.blocked && mandate() && html`<${Note} tone="bad">${driver.blocked}<//>`}
    ${
      next
        ? html`<div>
            <p class="big">By ${next.ready_at.slice(0, 5)} ${next.day}</p>
            <${Quiet}>It gets ${kwh(next.energy_kwh)}, once it is plugged in.<//>
          </div>`
        : html`<p>With a plan it charges when that costs least. <${Link} to="plan">Set a plan<//></p>`
    }
    ${hasCard ? html`<${Folded} summary="Start without your card">${offer}<//>` : offer}
    ${task.status}
  <//>`;
}

/** @param {Api.Weekly[]} plans */
function nextPlan(plans) {
  const early = plans.toSorted((a, b) => a.ready_at.localeCompare(b.ready_at));
  const today = Object.keys(DAYS).indexOf(siteWeekday(now()));
  for (let ahead = 0; ahead <= 7; ahead++) {
    const [key, name] = Object.entries(DAYS)[(today + ahead) % 7];
    const due = (plan) => ahead > 0 || plan.ready_at.slice(0, 5) > siteTime(now());
    const plan = early.find((each) => each.days.some((day) => day === key) && due(each));
    if (plan) return { ...plan, day: ["today", "tomorrow"][ahead] ?? `on ${name}` };
  }
  return null;
}
