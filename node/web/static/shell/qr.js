// A QR code, black on white in either theme, as cameras want it.

import { useLoad } from "./loading.js";
import { html } from "./view.js";

const MARGIN = 4;

export function QrCode({ text, label }) {
  const { data } = useLoad(() => squares(text), [text]);
  if (!data) return null;
  const side = data.count + 2 * MARGIN;
  return html`<svg class="qr" role="img" aria-label=${label} viewBox="${-MARGIN} ${-MARGIN} ${side} ${side}">
    <path d=${data.path} />
  </svg>`;
}

async function squares(text) {
  const code = (await import("../vendor/qrcode.js")).default(0, "M");
  code.addData(text);
  code.make();
  const count = code.getModuleCount();
  const places = Array.from({ length: count ** 2 }, (_, n) => [Math.floor(n / count), n % count]);
  const dark = places.filter(([row, column]) => code.isDark(row, column));
  return { count, path: dark.map(([row, column]) => `M${column} ${row}h1v1h-1z`).join("") };
}
