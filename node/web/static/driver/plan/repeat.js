// Where there is no garage, a weekly plan is a standing order.

import { Action, Field, Form, useTask } from "../../shell/forms.js";
import { shown } from "../../shell/loading.js";
import { Badge, Card, Quiet } from "../../shell/parts.js";
import { html } from "../../shell/view.js";
import { ENERGY, PlanFields, planOf } from "./fields.js";
import { cancelOrder, placeOrder, termsOf, useUpkeep } from "./orders.js";
import { OrderWords, useOrders } from "./saving.js";

const OVERNIGHT = {
  days: ["mon", "tue", "wed", "thu", "fri"],
  arrival: "18:00",
  departure: "07:00",
  energy_kwh: 20,
  max_power_kw: 7.4,
};

export function RepeatCard() {
  const task = useTask();
  const orders = useOrders();
  useUpkeep();
  async function change(job, said) {
    await job;
    await orders.reload();
    return said;
  }
  const place = (terms, progress) =>
    change(placeOrder("buy", terms, progress), "It now bids for you in every round.");
  const stop = (progress) => change(cancelOrder("buy", progress), "It bids no more.");
  function save(values, progress) {
    const { ready_at: departure, ...plan } = planOf(values);
    const { arrival, max_power_kw } = values;
    return place({ ...plan, arrival, departure, max_power_kw }, progress);
  }

  return shown(orders, (held) => {
    if (!held) return html`<${Quiet}>This market's rounds take no standing orders.<//>`;
    const order = held.buy?.order;
    const terms = order ? termsOf(order) : OVERNIGHT;
    return html`<${Card} title="Charge every week" aside=${order && html`<${Badge} tone="good">On<//>`}>
      <p>One signature bids for you at the advised price, and takes the posted price for the rest.</p>
      <${Form} task=${task} job=${save} submit=${order ? "Save plan" : "Start"}
        beside=${order && html`<${Action} task=${task} job=${stop}>Stop<//>`}>
        <${PlanFields} plan=${{ ...terms, ready_at: terms.departure }}>
          <${Field} label="Plugged in from" name="arrival" type="time" required defaultValue=${terms.arrival} />
          <${Field} label="Charger, kW" name="max_power_kw" required ...${ENERGY} defaultValue=${String(terms.max_power_kw)} />
        <//>
        ${order && html`<${OrderWords} order=${order} task=${task} renew=${(progress) => place(terms, progress)} />`}
      <//>
    <//>`;
  });
}
