// Calls to the node. Paths are relative, so the pages also work under a proxy's prefix.

import { state } from "./state.js";

const PATIENCE_MS = 60_000;

/** `status` is 0 if the node gave no answer. */
class NodeError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The answer's exact text. With a `body` it is a POST. */
export async function text(path, body, token = state.session?.token) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const request = { headers, cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) };
  if (body) {
    headers["Content-Type"] = "application/json";
    Object.assign(request, { method: "POST", body: JSON.stringify(body) });
  }
  let response, answer;
  try {
    response = await fetch(path, request);
    answer = await response.text();
  } catch {
    throw new NodeError(0, "The market does not answer. Check your connection.");
  }
  if (response.ok) return answer;
  const isProblem = response.headers.get("Content-Type")?.includes("problem+json");
  const unexplained = `The market is not available just now (error ${response.status}).`;
  throw new NodeError(response.status, isProblem ? JSON.parse(answer).detail : unexplained);
}

export async function post(path, body, token) {
  return JSON.parse((await text(path, body, token)) || "null");
}

export async function get(path, query = {}, token = undefined) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const address = given.length ? `${path}?${new URLSearchParams(given)}` : path;
  return JSON.parse(await text(address, null, token));
}

/** Null if there is no such thing. */
export function find(path) {
  return get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
}
