// What holds for all of a driver's stays: weekly plans, cards, cars and standing orders.

import { shown } from "../../shell/loading.js";
import { Columns, Stack } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { html } from "../../shell/view.js";
import { wayIn } from "../account/sign-in.js";
import { useGarage } from "../own.js";
import { CarCard, NewCarCard } from "./cars.js";
import { RepeatCard } from "./repeat.js";
import { SavingCard, SellingCard } from "./saving.js";

export function PlanPage() {
  const content = state.site.garage
    ? html`<${GaragePlans} />`
    : html`<div class="stack narrow"><${RepeatCard} /></div>`;
  return wayIn() ?? content;
}

function GaragePlans() {
  const loaded = useGarage();
  return shown(loaded, (garage) => {
    const shared = { garage, reload: loaded.reload };
    const car = (driver, place) =>
      html`<${CarCard} key=${driver?.car ?? place} driver=${driver} ...${shared} />`;
    return html`<${Columns}>
      <${Stack}>${(garage.drivers.length ? garage.drivers : [undefined]).map(car)}<//>
      <${Stack}>
        <${SavingCard} ...${shared} />
        ${garage.bays.some((bay) => bay.discharges) && html`<${SellingCard} ...${shared} />`}
        <${NewCarCard} ...${shared} />
      <//>
    <//>`;
  });
}
