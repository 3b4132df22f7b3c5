// Numbers and money as people read them. The API's decimal strings are formatted exactly.

import { state } from "./state.js";

const formats = new Map();

function number(value, least, most, more = {}) {
  const options = { minimumFractionDigits: least, maximumFractionDigits: most, ...more };
  const key = JSON.stringify(options);
  if (!formats.has(key)) {
    formats.set(key, new Intl.NumberFormat("en-GB", { signDisplay: "negative", ...options }));
  }
  return formats.get(key).format(value).replace("-", "−");
}

/** In the plan's currency. A market that names none counts in tokens. */
function inCurrency(value, least, most, more = {}, otherwise = "\u00a0tokens") {
  const { currency } = state.site;
  if (!currency) return number(value, least, most, more) + otherwise;
  return number(value, least, most, { style: "currency", currency, ...more });
}

/** To the hundredth, unless that would show something as nothing. */
const places = (value) => (Math.abs(value) < 0.005 ? 6 : 2);

export const plain = (value, most = 3) => number(value, 0, most);
export const kwh = (value, most = 3) => `${plain(value, most)}\u00a0kWh`;
export const kw = (value) => `${plain(value, 1)}\u00a0kW`;
export const amperes = (value) => `${plain(value, 1)}\u00a0A`;
export const currencyName = () => state.site.currency ?? "tokens";
export const money = (value) => inCurrency(value, 2, places(value));
export const exactMoney = (value) => inCurrency(value, 2, 18);
export const signedMoney = (value, most = places(value)) =>
  inCurrency(value, 2, most, { signDisplay: "exceptZero" }, "");
export const price = (value) => inCurrency(value, 3, 6, {}, "");
export const perKwh = (value) => `${price(value)}\u00a0per\u00a0kWh`;
export const short = (hex) => `${hex.slice(0, 6)}…${hex.slice(-4)}`;
export const counted = (count, noun) => `${plain(count)} ${noun}${count === 1 ? "" : "s"}`;

export function chance(share) {
  if (share < 0.005) return "under 1%";
  return share > 0.995 ? "over 99%" : `${Math.round(share * 100)}%`;
}

/** `a - b` for amounts that are not negative. A float would lose the last of 18 decimals. */
export function minus(a, b) {
  const units = (text) => {
    const [whole, fraction = ""] = text.split(".");
    return BigInt(whole + fraction.padEnd(18, "0"));
  };
  const digits = String(units(a) - units(b)).padStart(19, "0");
  return `${digits.slice(0, -18)}.${digits.slice(-18)}`.replace(/\.?0*$/, "");
}

/** What was typed, as a decimal string. Some phones' keypads have only a decimal comma. */
export function readAmount(typed) {
  const amount = typed.trim().replace(",", ".");
  if (/^[1-9]\d{0,2},\d{3}$/.test(typed.trim())) {
    throw new Error("Leave out the comma for thousands, or use a point for decimals.");
  }
  if (!/^(\d+\.?\d*|\.\d+)$/.test(amount) || !Number(amount)) {
    throw new Error("Give an amount above zero, such as 25 or 12.50.");
  }
  return amount;
}

export function sentence(text) {
  const capital = text.charAt(0).toUpperCase() + text.slice(1);
  return /[.!?…]$/.test(capital) ? capital : `${capital}.`;
}
