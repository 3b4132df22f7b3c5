// What the node knows of the member who is signed in.

import { get } from "../shell/api.js";
import { useLoad } from "../shell/loading.js";
import { now, state } from "../shell/state.js";

/** For a page that only a member reaches. */
export function me() {
  if (!state.me) throw new Error("Sign in first.");
  return state.me;
}

/** @type {() => Promise<Api.OwnGarage>} */
export const ownGarage = () => get("v1/garage/mine");
/** @type {() => Promise<Api.Overview>} */
export const overview = () => get("v1/me/overview");

export const useGarage = () => useLoad(ownGarage, [state.beat]);

/** `also` are further keys at whose change it is read again. */
export const useOverview = (...also) =>
  useLoad(overview, [state.progress, state.me?.deposit, state.me?.leaving, ...also]);

/** The mandate under which the account's stays are billed, if one holds. */
export function mandate() {
  const held = state.me?.mandate;
  return held && Number(held.cap_per_day) > 0 && Date.parse(held.valid_until) > now() ? held : null;
}

/**
 * What its owner calls a car.
 * @param {Api.DriverView | undefined} driver
 * @param {Api.OwnGarage} garage
 */
export function carName(driver, { drivers }) {
  if (driver?.car) return driver.car;
  if (!driver || drivers.length === 1) return "Your car";
  return drivers.filter((each) => !each.car).length > 1 ? driver.name : "First car";
}
