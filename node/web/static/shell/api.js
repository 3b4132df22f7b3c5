// Calls to the node. Paths are relative, so the pages also work under a proxy's prefix.

import { state } from "./state.js";

const READING_MS = 20_000;
// A write may wait for the chain.
const WRITING_MS = 180_000;

/** `status` is 0 if the node gave no answer. */
export class NodeError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** The status with which the node refused, if that is what this is. */
export const statusOf = (error) => (error instanceof NodeError ? error.status : null);

/** @type {(session: import("./state.js").Session, token: string) => Promise<boolean>} */
let renew = async () => false;

/** `handler` is given a session whose token was refused, and says whether it has a new one. */
export function whenSessionEnds(handler) {
  renew = handler;
}

/**
 * The answer, if it is no refusal.
 * @param {string} path
 * @param {{method?: string, body?: unknown, session?: import("./state.js").Session | null}} options
 */
export async function request(path, { method = "GET", body, session = state.session } = {}) {
  const token = session?.token;
  let response = await send(path, method, body, token);
  if (response.status === 401 && session && token && (await renew(session, token))) {
    response = await send(path, method, body, session.token);
  }
  if (response.ok) return response;
  const isProblem = response.headers.get("Content-Type")?.includes("problem+json");
  const unexplained = `The station is not available just now (error ${response.status}).`;
  throw new NodeError(response.status, isProblem ? (await response.json()).detail : unexplained);
}

async function send(path, method, body, token) {
  const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
  if (body !== undefined) headers.set("Content-Type", "application/json");
  const signal = AbortSignal.timeout(method === "GET" ? READING_MS : WRITING_MS);
  try {
    const sent = body === undefined ? null : JSON.stringify(body);
    return await fetch(path, { method, headers, body: sent, cache: "no-store", signal });
  } catch {
    throw new NodeError(0, "The station does not answer. Check your connection.");
  }
}

/** The answer's exact text. With a `body` it is a POST. */
export async function text(path, body) {
  return (await request(path, { method: body ? "POST" : "GET", body })).text();
}

/** @type {(path: string, options?: Parameters<typeof request>[1]) => Promise<any>} */
export async function call(path, options) {
  return JSON.parse((await (await request(path, options)).text()) || "null");
}

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const get = (path, query = {}) => call(withQuery(path, query));
export const post = (path, body = {}) => call(path, { method: "POST", body });
export const put = (path, body = {}) => call(path, { method: "PUT", body });
export const remove = (path, query = {}) => call(withQuery(path, query), { method: "DELETE" });

/** Null if there is no such thing. */
export function find(path, query = {}) {
  return get(path, query).catch((error) =>
    statusOf(error) === 404 ? null : Promise.reject(error),
  );
}
