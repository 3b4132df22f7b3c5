// A car that is plugged in: Charge now, and leaving at another time.

import { post, put } from "../../shell/api.js";
import { kwh, money, plain } from "../../shell/format.js";
import { Action, Field, Fields, Form, useTask } from "../../shell/forms.js";
import { Icon } from "../../shell/icons.js";
import { Badge, Bar, Card, Facts, Note, Quiet } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { nextTime, time, when } from "../../shell/times.js";
import { html, useEffect, useRef, useState } from "../../shell/view.js";
import { simulatedBadge } from "../../shell/words.js";
import { ENERGY } from "../plan/fields.js";
import { doing, readiness } from "./words.js";

export function State({ tone, icon, title, why }) {
  return html`<div class="state">
    <span class="disc ${tone}"><${Icon} name=${icon} /></span>
    <div><p class="lead">${title}</p><${Quiet}>${why}<//></div>
  </div>`;
}

/** @param {{car: Api.CarView, name: string, reload: () => Promise<void>}} props */
export function PluggedCard({ car, name, reload }) {
  const task = useTask();
  const [changing, setChanging] = useState(false);
  const opener = useRef(/** @type {HTMLElement | null} */ (null));
  const { stay, target_kwh: target } = car;
  const path = `v1/bays/${encodeURIComponent(stay.bay)}`;
  const held = Math.max(0, stay.energy_kwh - stay.returned_kwh);
  const [headline, detail] = readiness(car);
  const activity = doing(car);
  const badges = [
    simulatedBadge({ simulated: state.site.simulated_chargers }),
    html`<${Badge}>${stay.bay}<//>`,
  ];

  async function ask(route, body, said = "") {
    await put(`${path}/${route}`, body);
    if (changing) opener.current?.focus();
    setChanging(false);
    await reload();
    return said;
  }
  async function stop() {
    await post(`${path}/stop`);
    await reload();
    return "The charger has been asked to stop.";
  }

  const pairs = [
    ["Charged", target === null ? kwh(held, 1) : `${plain(held, 1)} of ${kwh(target, 1)}`],
    ["Cost so far", money(Number(stay.cost).toFixed(2))],
    car.charge_percent !== null && ["Battery", `${plain(car.charge_percent, 0)}%`],
    stay.returned_kwh > 0 && ["Given back", kwh(stay.returned_kwh, 1)],
  ];
  const short = car.shortage_kwh > 0;
  return html`<${Card} title=${name} class="car" aside=${badges}>
    <${State} ...${activity} />
    <div role="status">
      <p class="big">${headline}</p>
      ${short && html`<${Note} tone="warn">There is not enough power or time for all that you asked. It gets as much as it can.<//>`}
      ${detail && html`<${Quiet}>${detail}<//>`}
    </div>
    ${target !== null && html`<${Bar} label="Charged so far" value=${held} most=${target} tone=${short ? "warn" : activity.tone} />`}
    <${Facts} pairs=${pairs} />
    <div class="row buttons">
      <${Action} task=${task} class=${car.charge_now || changing || car.activity === "suspended" ? "" : "primary"}
        job=${() => ask("charge-now", { on: !car.charge_now })}>
        ${car.charge_now ? "Back to my plan" : [html`<${Icon} name="bolt" />`, "Charge now"]}
      <//>
      <button type="button" ref=${opener} aria-expanded=${changing} onClick=${() => setChanging(!changing)}>
        Leave at…
      </button>
    </div>
    ${changing ? html`<${Departure} car=${car} task=${task} ask=${ask} />` : task.status}
    <p><${Action} task=${task} job=${stop} class="link">End this charge<//></p>
  <//>`;
}

/** @param {{car: Api.CarView, task: any, ask: any}} props */
function Departure({ car, task, ask }) {
  const first = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => first.current?.focus(), []);
  function send({ leaves, energy }) {
    const departure = new Date(nextTime(leaves)).toISOString();
    const said = `This stay now ends at ${when(departure)}. Your weekly plan is unchanged.`;
    return ask("request", { departure, energy_kwh: energy || null }, said);
  }
  const undo = html`<${Action} task=${task} job=${() => ask("request", {})}>Use my plan<//>`;
  return html`<${Form} task=${task} job=${send} submit="Set for this stay" beside=${car.basis === "stated" && undo}>
    <${Fields}>
      <${Field} label="Leave at" name="leaves" type="time" required ref=${first}
        defaultValue=${car.leaves_at ? time(car.leaves_at).slice(0, 5) : ""} />
      <${Field} label="Energy, kWh" name="energy" ...${ENERGY} placeholder="Until full"
        defaultValue=${car.target_kwh === null ? "" : String(Math.ceil(car.target_kwh * 10) / 10)} />
    <//>
  <//>`;
}
