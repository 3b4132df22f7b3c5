// What accounts and months are called.

import { short } from "../shell/format.js";

// The names under which a new market enrols its parties.
const PARTIES = new Map([
  ["CSO", "Station operator"],
  ["DSO", "Network operator"],
]);

export const nameOf = ({ name, account }) => PARTIES.get(name) ?? (name || short(account));

/** A party's role, unless its name says as much. */
export const roleOf = (each) =>
  each.role !== "member" && nameOf(each).toLowerCase() !== each.role && each.role;

export const monthName = (month) =>
  new Date(`${month}-15`).toLocaleDateString("en-GB", {
    month: "long",
    year: "numeric",
    timeZone: "UTC",
  });
