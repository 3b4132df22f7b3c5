// Times on the site's clock, or on the device's if the visitor prefers. A moment is an ISO text
// or milliseconds. Where a `round` is given, its own zone and slot length count.

import { now, state } from "./state.js";

const DEVICE_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const formats = new Map();

const ms = (moment) => new Date(moment).getTime();

function write(zone, options, moment) {
  const key = JSON.stringify([zone, options]);
  if (!formats.has(key)) {
    formats.set(key, new Intl.DateTimeFormat("en-GB", { ...options, timeZone: zone }));
  }
  return formats.get(key).format(new Date(moment));
}

/** The site's zone, unless this browser does not know it. */
export function siteZone(round) {
  const zone = round?.timezone ?? state.site.timezone;
  try {
    write(zone, TIME, 0);
    return zone;
  } catch {
    return DEVICE_ZONE;
  }
}

export const zoneOf = (round) => (state.deviceTime ? DEVICE_ZONE : siteZone(round));
export const otherZone = (round) => (state.deviceTime ? siteZone(round) : DEVICE_ZONE);
export const siteTime = (moment, round) => write(siteZone(round), TIME, moment);
/** As the API names it: "mon". */
export const siteWeekday = (moment) =>
  write(siteZone(), { weekday: "short" }, moment).toLowerCase();

export function clocksDiffer(round) {
  const full = { ...TIME, day: "numeric" };
  const moments = round ? [round.gate_closes_at, round.starts_at, round.ends_at] : [now()];
  return moments.some((at) => write(siteZone(round), full, at) !== write(DEVICE_ZONE, full, at));
}

export function clocksChange(round) {
  return offset(zoneOf(round), round.starts_at) !== offset(zoneOf(round), round.ends_at);
}

function offset(zone, moment) {
  const written = write(zone, { ...TIME, timeZoneName: "shortOffset" }, moment);
  return written.split(" ").at(-1);
}

/** "02:30", or "02:30 GMT+2" if the clock shows that time twice. */
export function time(moment, round) {
  const zone = zoneOf(round);
  const options = round?.slot_seconds % 60 ? { ...TIME, second: "2-digit" } : TIME;
  const at = (shift) => write(zone, options, ms(moment) + shift * HOUR_MS);
  const repeats = [-1, -0.5, 0.5, 1].some((shift) => at(shift) === at(0));
  return repeats ? `${at(0)} ${offset(zone, moment)}` : at(0);
}

export function day(moment, round) {
  const options = { weekday: "short", day: "numeric", month: "short" };
  return write(zoneOf(round), options, moment).replace(",", "");
}

export const month = (moment) => write(zoneOf(), { month: "long", year: "numeric" }, moment);
export const dayTime = (moment, round) => `${day(moment, round)}, ${time(moment, round)}`;

export function weekdayTime(moment, round) {
  return `${write(zoneOf(round), { weekday: "short" }, moment)} ${time(moment, round)}`;
}

/** "07:00" today or in the next 20 hours, "Tue 07:00" within the week, and else with its date. */
export function when(moment) {
  const ahead = ms(moment) - now();
  if ((ahead > 0 && ahead < 20 * HOUR_MS) || day(moment) === day(now())) return time(moment);
  return Math.abs(ahead) < 6 * DAY_MS ? weekdayTime(moment) : dayTime(moment);
}

export function span(from, to, round) {
  const dayBefore = (moment) => day(ms(moment) - 1, round);
  const [first, start] = [day(from, round), dayTime(from, round)];
  if (first === day(to, round)) return `${start} to ${time(to, round)}`;
  if (first !== dayBefore(to)) return `${start} to ${dayTime(to, round)}`;
  return first === dayBefore(from) ? `${start} to midnight` : `${first}, all day`;
}

/** When the clock next shows "07:00". A time that a clock change skips is the next day's. */
export function nextTime(clock, after = now()) {
  // Every zone is a whole number of quarter hours from UTC.
  const step = 15 * MINUTE_MS;
  const first = Math.floor(after / step) * step + (Number(clock.slice(3, 5)) % 15) * MINUTE_MS;
  for (let moment = first; moment < after + 3 * DAY_MS; moment += step) {
    if (moment > after && write(zoneOf(), TIME, moment) === clock.slice(0, 5)) return moment;
  }
  throw new Error("Give a time such as 07:00.");
}

/** Where each slot begins, and where the last one ends, in milliseconds. */
export function edges(round) {
  const [start, step] = [ms(round.starts_at), round.slot_seconds * 1000];
  const length = (ms(round.ends_at) - start) / step + 1;
  return Array.from({ length }, (_, slot) => start + slot * step);
}

export function duration(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  if (hours >= 48) return `${Math.floor(hours / 24)} days ${hours % 24} h`;
  if (hours) return `${hours} h ${minutes} min`;
  return minutes ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}
