// A weekly plan's three questions: which days, by when, and how much.

import { Field, Fields } from "../../shell/forms.js";
import { clocksDiffer, siteZone } from "../../shell/times.js";
import { html } from "../../shell/view.js";

export const DAYS = {
  mon: "Monday",
  tue: "Tuesday",
  wed: "Wednesday",
  thu: "Thursday",
  fri: "Friday",
  sat: "Saturday",
  sun: "Sunday",
};
export const USUAL_PLAN = { days: Object.keys(DAYS), ready_at: "07:00", energy_kwh: 20 };
export const ENERGY = {
  type: "number",
  min: "0.001",
  max: "1000",
  step: "any",
  inputmode: "decimal",
};

/** `children` are further fields. */
export function PlanFields({ plan, children }) {
  const day = ([key, name]) => html`<label>
    <input type="checkbox" name=${key} aria-label=${name} defaultChecked=${plan.days.includes(key)} />
    <span aria-hidden="true">${name.slice(0, 2)}</span>
  </label>`;
  return html`
    <${Fields}>
      <${Field} label="Ready by" name="ready_at" type="time" required defaultValue=${plan.ready_at.slice(0, 5)}
        hint=${clocksDiffer() ? `In ${siteZone()}.` : undefined} />
      <${Field} label="Energy, kWh" name="energy_kwh" required ...${ENERGY} defaultValue=${String(plan.energy_kwh)}
        hint="20 is about 100 km." />
      ${children}
    <//>
    <fieldset>
      <legend>On these days</legend>
      <div class="days">${Object.entries(DAYS).map(day)}</div>
    </fieldset>`;
}

/** The plan in a form's values. */
export function planOf(values) {
  const days = Object.keys(DAYS).filter((day) => day in values);
  if (!days.length) throw new Error("Choose at least one day.");
  const energy = Number(Number(values.energy_kwh).toFixed(3));
  return { days, ready_at: values.ready_at, energy_kwh: energy };
}

export function dayWords(days) {
  const usual = { "mon,tue,wed,thu,fri": "Weekdays", "sat,sun": "Weekends" };
  const keys = Object.keys(DAYS).filter((day) => days.includes(day));
  if (keys.length === 7) return "Every day";
  return usual[keys.join()] ?? keys.map((day) => DAYS[day].slice(0, 3)).join(", ");
}
