// Handing the visitor a file.

import { request } from "./api.js";

const DOWNLOAD_MS = 60_000;

export function save(name, content, type = "application/json") {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), DOWNLOAD_MS);
}

/** A plain link could not carry the session. */
export async function download(path, name) {
  const file = await (await request(path)).blob();
  save(name, file, file.type);
}
