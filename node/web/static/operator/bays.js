// Each bay with its charger and its car, and the site's other meters.

import { post, put } from "../shell/api.js";
import { amperes, kw, kwh, money, short } from "../shell/format.js";
import { Action, useTask } from "../shell/forms.js";
import { Badge, Bar, Card, Link, Quiet, Row, Table } from "../shell/parts.js";
import { when } from "../shell/times.js";
import { html, useState } from "../shell/view.js";

const ACTIVITIES = {
  charging: ["good", "Charging"],
  discharging: ["good", "Giving back"],
  done: ["good", "Ready"],
  "waiting-for-price": ["info", "Waits for a lower price"],
  "waiting-for-room": ["info", "Waits for room"],
  "waiting-for-meter": ["warn", "Waits for the meter"],
  suspended: ["warn", "Stopped"],
  "out-of-control": ["bad", "Not steered"],
};

/** @param {{garage: Api.GarageView, reload: () => Promise<void>}} props */
export function BaysCard({ garage: { bays, meters }, reload }) {
  const meter = ({ id, power_kw: power, problem }) => [
    id,
    problem || power === null ? "Silent" : kw(power),
  ];
  const used = html`<${Quiet}>${bays.filter((bay) => bay.car).length} of ${bays.length} in use<//>`;
  return html`<${Card} title="Bays" aside=${used}>
    <ul class="bays">${bays.map((bay) => html`<${Bay} key=${bay.id} bay=${bay} reload=${reload} />`)}</ul>
    ${meters.length > 0 && html`<${Table} label="Meters" header=${["Battery or generator", "Power drawn"]} rows=${meters.map(meter)} />`}
  <//>`;
}

/** @param {Api.BayView} bay */
function standing(bay) {
  if (bay.disobeys) return ["bad", "Disobeys"];
  if (bay.silent) return ["warn", "Silent"];
  if (!bay.connected) return ["warn", "Not connected"];
  return bay.car ? (ACTIVITIES[bay.car.activity] ?? ["info", bay.car.activity]) : ["", "Free"];
}

/** @param {{bay: Api.BayView, reload: () => Promise<void>}} props */
function Bay({ bay, reload }) {
  const [tone, words] = standing(bay);
  const drawn =
    bay.current_a && bay.car
      ? `Carries ${amperes(Math.max(...bay.current_a.map(Math.abs)))}, limit`
      : "Limit";
  const charger = [
    `${bay.phases.length > 1 ? "Phases" : "Phase"} ${bay.phases}`,
    bay.model,
    bay.protocol,
  ];
  return html`<li class="bay long" aria-label=${bay.id}>
    <div class="heading"><h3>${bay.id}</h3><${Badge} tone=${tone || "plain"}>${words}<//></div>
    ${bay.car && html`<${Car} key=${bay.car.stay.id} bay=${bay.id} car=${bay.car} reload=${reload} />`}
    <${Quiet}>${drawn} ${bay.limit_a} of ${amperes(bay.max_a)}<br />${charger.filter(Boolean).join(" · ")}<//>
  </li>`;
}

/** @param {{bay: string, car: Api.CarView, reload: () => Promise<void>}} props */
function Car({ bay, car, reload }) {
  const task = useTask();
  const [stopping, setStopping] = useState(false);
  const { stay, target_kwh: target } = car;
  const path = `v1/bays/${encodeURIComponent(bay)}`;
  const hurry = () => put(`${path}/charge-now`, { on: !car.charge_now }).then(reload);
  async function stop() {
    await post(`${path}/stop`);
    setStopping(false);
    return "The charger was told to stop.";
  }
  const name = /^0x[0-9a-f]{40}/.test(stay.driver ?? "")
    ? short(stay.account ?? "")
    : (stay.driver ?? "Unknown driver");
  const times = [
    car.starts_at && car.activity.startsWith("waiting") && `Starts ${when(car.starts_at)}`,
    car.ready_at && car.activity !== "done" && `Ready ${when(car.ready_at)}`,
    car.leaves_at && `Leaves ${when(car.leaves_at)}`,
  ].filter(Boolean);
  return html`
    <p><strong>${stay.account ? html`<${Link} to="members/${stay.account}">${name}<//>` : name}</strong> since ${when(stay.arrival)}</p>
    <p>${kwh(stay.energy_kwh, 1)}${target ? ` of ${kwh(target, 1)}` : ""}, ${money(stay.cost)}</p>
    ${target ? html`<${Bar} label="Charged in ${bay}" value=${stay.energy_kwh} most=${target} />` : null}
    ${times.length > 0 && html`<p>${times.join(" · ")}</p>`}
    <${Row}>
      <${Action} task=${task} job=${stopping ? async () => setStopping(false) : hurry}>
        ${stopping ? "Keep it" : car.charge_now ? "Back to its plan" : "Charge now"}
      <//>
      <${Action} task=${task} job=${stopping ? stop : async () => setStopping(true)}>${stopping ? "End this stay" : "Stop…"}<//>
    <//>
    ${task.status}`;
}
