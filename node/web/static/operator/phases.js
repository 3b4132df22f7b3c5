// Each phase against the fuse: now, and as planned.

import { Chart, PHASE_LOOKS, steps } from "../history/chart.js";
import { put } from "../shell/api.js";
import { amperes, kw, plain, readAmount } from "../shell/format.js";
import { Action, Field, Form, useTask } from "../shell/forms.js";
import { Badge, Card, Folded, Note, Quiet, Table } from "../shell/parts.js";
import { time, when } from "../shell/times.js";
import { html } from "../shell/view.js";

const PHASES = ["A", "B", "C"];
const QUARTER_MS = 15 * 60_000;

/** @param {{garage: Api.GarageView, reload: () => Promise<void>}} props */
export function PhasesCard({ garage, reload }) {
  const fuse = garage.fuse_a;
  const share = (value) => `${Math.max(0, Math.min(100, (100 * value) / fuse))}%`;
  function phase(name, at) {
    const [now, base, counted] = [garage.current_a[at], garage.base_a[at], garage.counted_a[at]];
    const over = Math.abs(now) > fuse;
    return html`<div class="phase ${over ? "bad" : name.toLowerCase()}">
      <div class="heading">
        <h3>Phase ${name}${over && html` <${Badge} tone="bad">Above the fuse<//>`}</h3>
        <p><strong>${amperes(now)}</strong> of ${amperes(fuse)}</p>
      </div>
      <svg width="100%" height="14" role="img" aria-label="Phase ${name}: ${plain(now, 1)} of ${plain(fuse)} amperes">
        <rect class="room" width="100%" height="14" rx="7" />
        <rect class="reserved" width=${share(counted)} height="14" rx="7" />
        <rect width=${share(Math.abs(now))} height="14" rx="7" />
      </svg>
      <${Quiet}>Other loads ${amperes(base)}. With every bay at its limit, ${amperes(counted)}.<//>
    </div>`;
  }
  const estimated = garage.meter_stale || !garage.metered;
  const aside = [
    garage.simulated && html`<${Badge} tone="warn">Simulated<//>`,
    html`<${Badge} tone=${estimated ? "info" : "good"}>${estimated ? "Estimated" : "Measured"} at ${time(garage.time)}<//>`,
  ];
  return html`<${Card} title="Phases and fuse" aside=${aside}>
    ${PHASES.map(phase)}
    ${!garage.metered && html`<${Quiet}>The site has no meter, so the other loads are the plan's.<//>`}
    ${garage.cap_kw !== null && html`<${Note}>All charging is capped at ${kw(garage.cap_kw)}.<//>`}
    <${Cap} reload=${reload} />
  <//>`;
}

function Cap({ reload }) {
  const task = useTask();
  async function set(limit, words) {
    await put("v1/garage/cap", { max_kw: limit });
    await reload();
    return words;
  }
  const job = ({ limit }) =>
    set(Number(limit) === 0 ? "0" : readAmount(limit), "The cap holds until you lift it.");
  const lift = html`<${Action} task=${task} job=${() => set(null, "Your cap is lifted.")}>Lift it<//>`;
  return html`<${Folded} summary="Cap all charging">
    <${Form} task=${task} job=${job} submit="Set the cap" beside=${lift}>
      <${Field} label="Most power, kW" name="limit" inputmode="decimal" required hint="As when the network operator asks. 0 pauses every car." />
    <//>
  <//>`;
}

/** @param {{garage: Api.GarageView}} props */
export function PlanCard({ garage }) {
  const { plan, fuse_a: fuse } = garage;
  const rule =
    garage.by_rule &&
    html`<${Quiet}>No plan was ready in time, so the fuse is shared by a simple rule for now.<//>`;
  if (!plan.length) {
    return html`<${Card} title="Today's plan">${rule || html`<${Quiet}>No car is waiting for energy.<//>`}<//>`;
  }
  const starts = plan.map((step) => Date.parse(step.time));
  const last = starts[starts.length - 1];
  const edges = [
    ...starts,
    last + (starts.length > 1 ? last - starts[starts.length - 2] : QUARTER_MS),
  ];
  const lines = [
    ...PHASES.map((name, at) => ({
      name: `Phase ${name}`,
      look: PHASE_LOOKS[at],
      points: steps(
        edges,
        plan.map((step) => step.load_a[at]),
      ),
    })),
    { name: "Fuse", look: "limit", points: steps([edges[0], edges.at(-1)], [fuse]) },
  ];
  const changes = plan.filter((step, at) => String(step.load_a) !== String(plan[at - 1]?.load_a));
  const row = (step) => [when(step.time), ...step.load_a.map(amperes)];
  return html`<${Card} title="Today's plan">
    <${Chart} label="The amperes that are planned on each phase, under the fuse" unit="A, other loads included"
      across="time" lines=${lines} height=${250} />
    ${rule}
    <${Folded} summary="The same as a table">
      <${Table} label="Planned amperes" header=${["From", ...PHASES]} rows=${changes.map(row)} />
    <//>
  <//>`;
}
