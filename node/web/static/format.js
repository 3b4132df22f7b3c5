// Numbers as people read them. The API's decimal strings are formatted exactly.

function number(value, least, most, signDisplay = "negative") {
  const options = { minimumFractionDigits: least, maximumFractionDigits: most, signDisplay };
  return new Intl.NumberFormat("en-GB", options).format(value).replace("-", "−");
}

export const plain = (value) => number(value, 0, 3);
export const kwh = (value) => `${plain(value)}\u00a0kWh`;
export const kw = (value) => `${number(value, 0, 1)}\u00a0kW`;
export const price = (value) => number(value, 3, 6);
export const perKwh = (value) => `${price(value)}\u00a0per\u00a0kWh`;
export const exactTokens = (value) => `${number(value, 2, 18)} tokens`;
/** To the hundredth, unless that would show something as nothing. */
export const tokens = (value) => `${number(value, 2, Math.abs(value) < 0.01 ? 6 : 2)} tokens`;
export const signed = (value) => number(value, 6, 6, "exceptZero");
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

export function sentence(text) {
  const capital = text.charAt(0).toUpperCase() + text.slice(1);
  return /[.!?…]$/.test(capital) ? capital : `${capital}.`;
}
