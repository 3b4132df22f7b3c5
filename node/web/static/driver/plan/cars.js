// Each car's weekly plans and cards, and a further car.

import { post, put, remove } from "../../shell/api.js";
import { kwh } from "../../shell/format.js";
import { Action, Field, Form, useTask } from "../../shell/forms.js";
import { Card, Folded, List, Quiet } from "../../shell/parts.js";
import { html, useRef, useState } from "../../shell/view.js";
import { carName } from "../own.js";
import { dayWords, PlanFields, planOf, USUAL_PLAN } from "./fields.js";
import { followPlans } from "./orders.js";

const MOST_PLANS = 14;

/** Without the tag that the node makes for starting from this page. */
export const cardsOf = (driver) =>
  driver?.tags.filter((tag) => !/^APP[0-9A-F]{16}$/.test(tag)) ?? [];

/** @param {{driver: Api.DriverView | undefined, garage: Api.OwnGarage, reload: any}} props */
export function CarCard({ driver, garage, reload }) {
  const task = useTask();
  const drop = () => remove("v1/garage/mine/cars", { driver: driver?.id }).then(reload);
  return html`<${Card} title=${carName(driver, garage)}>
    <${Plans} driver=${driver} reload=${reload} />
    <hr />
    <${Tags} driver=${driver} reload=${reload} />
    ${driver?.car && html`<p><${Action} task=${task} job=${drop} class="link">Remove this car and its cards<//></p>`}
    ${task.status}
  <//>`;
}

function Plans({ driver, reload }) {
  const task = useTask();
  const plans = driver?.weekly ?? [];
  const [chosen, setChosen] = useState(/** @type {number | null} */ (null));
  const whole = useRef(/** @type {HTMLElement | null} */ (null));
  const editing = plans.length ? chosen : 0;

  /** The control that had the focus goes away. */
  function edit(place) {
    whole.current?.focus();
    task.say("", "");
    setChosen(place);
  }
  async function keep(changed, progress, said) {
    await put("v1/garage/mine/weekly", { plans: changed, driver: driver?.id });
    await reload();
    edit(null);
    return [said, await followPlans(progress)].join(" ");
  }
  const save = (values, progress) =>
    keep(plans.toSpliced(editing, 1, planOf(values)), progress, "Saved. It holds from now on.");
  const drop = (progress) => keep(plans.toSpliced(editing, 1), progress, "That plan is removed.");

  const entry = (plan, place) => html`<div class="heading">
    <div>
      <p class="lead">${kwh(plan.energy_kwh)} by ${plan.ready_at.slice(0, 5)}</p>
      <${Quiet}>${dayWords(plan.days)}<//>
    </div>
    <button type="button" aria-label="Change the plan for ${dayWords(plan.days)}" onClick=${() => edit(place)}>Change</button>
  </div>`;
  const unplanned = USUAL_PLAN.days.filter((day) => !plans.some((plan) => plan.days.includes(day)));
  const others =
    plans.length > 0 &&
    html`
    <button type="button" onClick=${() => edit(null)}>Cancel</button>
    ${editing !== plans.length && html`<${Action} task=${task} job=${drop}>Remove<//>`}`;
  return html`<div class="stack" role="group" aria-label="Weekly plans" tabindex="-1" ref=${whole}>
    ${
      editing === null
        ? html`
          <${List} items=${plans.map(entry)} />
          ${plans.length < MOST_PLANS && html`<p><button type="button" class="link" onClick=${() => edit(plans.length)}>Add another time</button></p>`}
          ${task.status}`
        : html`<${Form} key=${editing} task=${task} job=${save} submit="Save plan" beside=${others}>
            <${PlanFields} plan=${plans[editing] ?? { ...USUAL_PLAN, days: unplanned }} />
          <//>`
    }
  </div>`;
}

function Tags({ driver, reload }) {
  const task = useTask();
  const cards = cardsOf(driver);
  async function add({ tag }, _progress, form) {
    await post("v1/garage/mine/tags", { tag: tag.trim() || null, driver: driver?.id });
    form.reset();
    await reload();
    return "The card is added. Whoever holds it charges on your account.";
  }
  const drop = (tag) => remove("v1/garage/mine/tags", { tag }).then(reload);
  const entry = (tag) => html`<div class="heading">
    <span>${tag}</span>
    <${Action} task=${task} job=${() => drop(tag)} class="link" aria-label="Remove the card ${tag}">Remove<//>
  </div>`;
  return html`
    <h3>Cards and tags</h3>
    ${cards.length ? html`<${List} items=${cards.map(entry)} />` : html`<${Quiet}>With a card, you just plug in and hold it to the charger.<//>`}
    <${Folded} summary="Add a card">
      <${Form} task=${task} job=${add} submit="Add card">
        <${Field} label="Its number" name="tag" maxlength="36" autocomplete="off"
          hint="Or leave this empty, and first hold the card to any charger here." />
      <//>
    <//>`;
}

export function NewCarCard({ reload }) {
  const task = useTask();
  async function add({ name }, _progress, form) {
    await post("v1/garage/mine/cars", { name });
    form.reset();
    await reload();
    return `${name} is added. Give it a plan and a card.`;
  }
  return html`<${Card} title="Another car">
    <${Quiet}>It gets its own plan and cards, and shares your deposit.<//>
    <${Form} task=${task} job=${add} submit="Add car" plain>
      <${Field} label="What you call it" name="name" required maxlength="24" autocomplete="off" />
    <//>
  <//>`;
}
