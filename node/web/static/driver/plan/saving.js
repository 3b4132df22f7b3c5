// The two switches: buying from neighbours, and selling to them.

import { put } from "../../shell/api.js";
import { kwh, money, perKwh } from "../../shell/format.js";
import { Action, Field, Switch, useTask } from "../../shell/forms.js";
import { useLoad } from "../../shell/loading.js";
import { Card, Link, Quiet } from "../../shell/parts.js";
import { now, session, state } from "../../shell/state.js";
import { DAY_MS, day } from "../../shell/times.js";
import { html, useState } from "../../shell/view.js";
import { carName, ownGarage } from "../own.js";
import {
  cancelOrder,
  hasOrders,
  outlookFor,
  placeOrder,
  standingOrders,
  termsFor,
} from "./orders.js";

const SELLING_KWH = [2, 5, 10, 20];
const SOON_MS = 30 * DAY_MS;
const CENT = 0.005;

export function useOrders() {
  return useLoad(async () => (hasOrders() ? standingOrders() : null), [state.beat]);
}

const useOutlook = (side, energy) =>
  useLoad(() => outlookFor(side, energy), [energy, state.market.rounds]).data;

/** @param {{garage: Api.OwnGarage}} props */
export function SavingCard({ garage }) {
  const task = useTask();
  const orders = useOrders();
  const terms = termsFor(garage, "buy");
  const outlook = useOutlook("buy", terms.energy_kwh);
  if (!hasOrders()) {
    return html`<${Card} title="Pay less">
      <p>This market takes no standing orders, so buying from neighbours takes a bid in each round.</p>
      <${Link} to="bid">Make a bid<//>
    <//>`;
  }
  const order = orders.data?.buy?.order;
  async function set(on, progress) {
    await (on ? placeOrder("buy", terms, progress) : cancelOrder("buy", progress));
    await orders.reload();
  }
  const expected =
    outlook && outlook.gain >= CENT
      ? `By past rounds, that saves about ${money(outlook.gain)} on ${kwh(terms.energy_kwh)}.`
      : "It saves only when a neighbour sells.";
  return html`<${Card} title="Pay less">
    <${Switch} label="Buy from neighbours when it is cheaper" on=${Boolean(order)} busy=${task.busy}
      onChange=${(on) => task.run((progress) => set(on, progress))} />
    <p>You never pay more than the posted price, and only for what you charge. ${expected}</p>
    ${order && html`<${OrderWords} order=${order} task=${task} renew=${(progress) => set(true, progress)} />`}
    <${Quiet}>An order's days, time and amount are public, without your name.<//>
    ${task.status}
  <//>`;
}

export function OrderWords({ order, task, renew }) {
  const [until, limit] = [order.valid_until * 1000, perKwh(order.price_micro / 1e6)];
  const terms = order.side === "buy" ? `bids up to ${limit}` : `asks at least ${limit}`;
  const renewal = session().signer.silent
    ? " The device that set it renews it when you look in."
    : "";
  return html`<${Quiet}>
    ${`Your standing order ${terms}, until ${day(until)}.${renewal} `}
    ${until - now() < SOON_MS && html`<${Action} task=${task} job=${renew} class="link">Renew it now<//>`}
  <//>`;
}

/** @param {{garage: Api.OwnGarage, reload: any}} props */
export function SellingCard({ garage, reload }) {
  const task = useTask();
  const orders = useOrders();
  const selling = garage.drivers.find((driver) => driver.sell_kwh > 0);
  const [choice, setChoice] = useState({ energy: 5, driver: garage.drivers[0]?.id });
  const { energy, driver } = selling ? { energy: selling.sell_kwh, driver: selling.id } : choice;
  const outlook = useOutlook("sell", energy);
  const order = orders.data?.sell?.order;

  async function set(wanted, progress) {
    const tell = (id, amount) => put("v1/garage/mine/selling", { driver: id, sell_kwh: amount });
    try {
      if (selling && selling.id !== wanted?.driver) await tell(selling.id, 0);
      if (wanted) await tell(wanted.driver, wanted.energy);
      if (wanted && hasOrders())
        await placeOrder("sell", termsFor(await ownGarage(), "sell"), progress);
      if (!wanted && order) await cancelOrder("sell", progress);
    } finally {
      await Promise.all([reload(), orders.reload()]);
    }
  }
  function choose(changes) {
    const wanted = { energy, driver, ...changes };
    setChoice(wanted);
    if (selling) task.run((progress) => set(wanted, progress));
  }

  const amounts = [...new Set([...SELLING_KWH, energy])].map((each) => [each, kwh(each)]);
  const cars = garage.drivers.map((each) => [each.id, carName(each, garage)]);
  const bays = garage.bays.filter((bay) => bay.discharges).map((bay) => bay.id);
  return html`<${Card} title="Earn">
    <${Switch} label="Sell from my car when it pays" on=${Boolean(selling)} busy=${task.busy}
      onChange=${(on) => task.run((progress) => set(on && choice, progress))} />
    ${
      cars.length > 1 &&
      html`<${Field} label="From" options=${cars} value=${driver}
      onChange=${(event) => choose({ driver: event.currentTarget.value })} />`
    }
    <${Field} label="At most, in each stay" options=${amounts} value=${energy}
      onChange=${(event) => choose({ energy: Number(event.currentTarget.value) })} />
    ${outlook && html`<p>${earningWords(outlook, energy)}</p>`}
    ${order && html`<${OrderWords} order=${order} task=${task} renew=${(progress) => set({ energy, driver }, progress)} />`}
    <${Quiet}>It needs a plan, a car that can give energy back, and ${bays.join(" or ")}. Your car is ready on time all the same.<//>
    ${task.status}
  <//>`;
}

/** @param {Api.PriceOutlook} outlook */
function earningWords({ gain, gain_at_tariff: sure, lowest_buy: recharge }, energy) {
  const cost = `Charging it again costs ${perKwh(recharge)}`;
  if (gain < CENT)
    return `At today's prices selling earns nothing. ${cost}, and nobody has been paying more.`;
  const basis = gain - sure < CENT ? "At today's posted prices" : "By past rounds";
  return `${basis}, selling ${kwh(energy)} earns about ${money(gain)} a stay. ${cost}, which is taken off. Wear on your battery is not.`;
}
