// The first page: what the car is doing.

import { kwh, money } from "../../shell/format.js";
import { shown } from "../../shell/loading.js";
import { Card, Columns, Link, List, Quiet, Stack } from "../../shell/parts.js";
import { state } from "../../shell/state.js";
import { span } from "../../shell/times.js";
import { html } from "../../shell/view.js";
import { ZoneNote } from "../../shell/zone.js";
import { wayIn } from "../account/sign-in.js";
import { AgreementCard } from "../money/cap.js";
import { BackupNote, Notices } from "../notices.js";
import { carName, mandate, useGarage, useOverview } from "../own.js";
import { useUpkeep } from "../plan/orders.js";
import { AwayCard } from "./away.js";
import { PluggedCard } from "./plugged.js";
import { PricesCard } from "./prices.js";

export const CarPage = () => wayIn() ?? html`<${Cars} />`;

function Cars() {
  const loaded = useGarage();
  const doings = loaded.data?.cars.map((car) => `${car.stay.id} ${car.activity}`).join();
  const { data: overview } = useOverview(doings);
  useUpkeep();
  const agreed = mandate() || !state.site.bills_stays;
  return html`
    <${Notices} overview=${overview} />
    <${Columns}>
      <${Stack}>
        ${!agreed && overview && html`<${AgreementCard} cap=${overview.usual_cap} />`}
        ${shown(loaded, (garage) => cards(garage, loaded.reload))}
        <${BackupNote} />
      <//>
      <${Stack}>
        ${overview && html`<${RecentCard} overview=${overview} />`}
        <${PricesCard} />
        <${ZoneNote} />
      <//>
    <//>`;
}

/**
 * Those that are plugged in come first.
 * @param {Api.OwnGarage} garage
 */
function cards(garage, reload) {
  const { cars, drivers } = garage;
  const plugged = cars.map((car) => {
    const name = carName(
      drivers.find((each) => each.id === car.driver_id),
      garage,
    );
    return html`<${PluggedCard} key=${car.stay.id} car=${car} name=${name} reload=${reload} />`;
  });
  const away = drivers.filter((driver) => !cars.some((car) => car.driver_id === driver.id));
  // A member who has neither a tag nor a plan is no driver yet.
  const idle = (drivers.length || cars.length ? away : [undefined]).map(
    (driver) =>
      html`<${AwayCard} key=${driver?.id === drivers[0]?.id ? "first" : driver?.id} driver=${driver} garage=${garage} reload=${reload} />`,
  );
  return [...plugged, ...idle];
}

/** @param {{overview: Api.Overview}} props */
function RecentCard({ overview }) {
  const ended = overview.stays.filter((stay) => stay.departure);
  const entry = (stay) => html`
    <div class="heading"><strong>${kwh(stay.energy_kwh, 1)}</strong><span>${money(stay.cost)}</span></div>
    <${Quiet}>
      ${span(stay.arrival, stay.departure)}, ${stay.bay}
      ${stay.returned_kwh > 0 && `. Gave back ${kwh(stay.returned_kwh, 1)}`}
    <//>`;
  const billing = state.site.bills_stays
    ? "At the posted prices. The market can only lower these."
    : "Charging in this garage is not billed.";
  return html`<${Card} title="Recent charges" aside=${html`<${Link} to="money">${money(overview.available)} left<//>`}>
    ${ended.length ? html`<${List} items=${ended.map(entry)} /><${Quiet}>${billing}<//>` : html`<${Quiet}>None yet.<//>`}
  <//>`;
}
