// Times on the site's clock or the device's. No local time is ever parsed: a driver picks from the
// round's own instants, so an hour that a clock change skips or repeats cannot be mistaken.

import { state } from "./state.js";

const DEVICE_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const HOUR_MS = 3_600_000;
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const formats = new Map();

function write(zone, options, moment) {
  const key = JSON.stringify([zone, options]);
  if (!formats.has(key)) {
    formats.set(key, new Intl.DateTimeFormat("en-GB", { ...options, timeZone: zone }));
  }
  return formats.get(key).format(new Date(moment));
}

/** The site's zone, unless this browser does not know it. */
function siteZone(round) {
  try {
    write(round.timezone, TIME, 0);
    return round.timezone;
  } catch {
    return DEVICE_ZONE;
  }
}

export const zoneOf = (round) => (state.deviceTime ? DEVICE_ZONE : siteZone(round));
export const otherZone = (round) => (state.deviceTime ? siteZone(round) : DEVICE_ZONE);
export const siteTime = (round, moment) => write(siteZone(round), TIME, moment);

export function clocksDiffer(round) {
  const full = { ...TIME, day: "numeric" };
  return [round.gate_closes_at, round.starts_at, round.ends_at].some(
    (moment) => write(siteZone(round), full, moment) !== write(DEVICE_ZONE, full, moment),
  );
}

export function clocksChange(round) {
  return offset(zoneOf(round), round.starts_at) !== offset(zoneOf(round), round.ends_at);
}

function offset(zone, moment) {
  return write(zone, { ...TIME, timeZoneName: "shortOffset" }, moment)
    .split(" ")
    .at(-1);
}

/** "02:30", or "02:30 GMT+2" if the clock shows that time twice. */
export function time(round, moment) {
  const zone = zoneOf(round);
  const options = round.slot_seconds % 60 ? { ...TIME, second: "2-digit" } : TIME;
  const at = (shift) => write(zone, options, new Date(moment).getTime() + shift * HOUR_MS);
  const repeats = [-1, -0.5, 0.5, 1].some((shift) => at(shift) === at(0));
  return repeats ? `${at(0)} ${offset(zone, moment)}` : at(0);
}

export function day(round, moment) {
  const options = { weekday: "short", day: "numeric", month: "short" };
  return write(zoneOf(round), options, moment).replace(",", "");
}

export function weekdayTime(round, moment) {
  return `${write(zoneOf(round), { weekday: "short" }, moment)} ${time(round, moment)}`;
}

export const dayTime = (round, moment) => `${day(round, moment)}, ${time(round, moment)}`;

export function span(round, from, to) {
  const dayBefore = (moment) => day(round, Date.parse(moment) - 1);
  const first = day(round, from);
  if (first === day(round, to)) return `${dayTime(round, from)} to ${time(round, to)}`;
  if (first !== dayBefore(to)) return `${dayTime(round, from)} to ${dayTime(round, to)}`;
  return first === dayBefore(from) ? `${dayTime(round, from)} to midnight` : `${first}, all day`;
}

/** Where each slot begins, and where the last one ends, in milliseconds. */
export function edges(round) {
  const [start, step] = [Date.parse(round.starts_at), round.slot_seconds * 1000];
  const length = (Date.parse(round.ends_at) - start) / step + 1;
  return Array.from({ length }, (_, slot) => start + slot * step);
}

export function duration(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  if (hours >= 48) return `${Math.floor(hours / 24)} days ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}
