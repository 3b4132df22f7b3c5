// JSON-RPC to the address that the viewer chose.

const WORKER = new URL("rpc-worker.js", import.meta.url).href;
const PAUSES_MS = [1000, 2000, 4000];

/** The chain could not be asked, which says nothing about the round. */
export class Unanswered extends Error {}

/** The contract refused a call. */
export class Reverted extends Unanswered {}

/** @type {Worker | undefined} */
let worker;

function start() {
  const { trustedTypes } = /** @type {any} */ (globalThis);
  const policy = trustedTypes?.createPolicy("rpc-worker", { createScriptURL: () => WORKER });
  return new Worker(policy?.createScriptURL("") ?? WORKER);
}

function send(url, body) {
  const started = worker ?? start();
  worker = started;
  return new Promise((resolve, reject) => {
    const channel = new MessageChannel();
    channel.port1.onmessage = ({ data }) => resolve(data);
    started.onerror = () => {
      worker = undefined;
      reject(new Unanswered("This node did not serve the script that asks the chain."));
    };
    started.postMessage({ url, body }, [channel.port2]);
  });
}

/** @param {string} typed */
export function readRpcUrl(typed) {
  const url =
    /^https?:\/\//i.test(typed.trim()) && URL.canParse(typed.trim()) && new URL(typed.trim());
  if (!url) throw new Error("Give an address that begins with https:// or http://.");
  if (url.username) throw new Error("A browser cannot use an address with a password in it.");
  return url.href;
}

export async function rpc(url, method, ...params) {
  const body = JSON.stringify({ jsonrpc: "2.0", id: 1, method, params });
  let answer = await send(url, body);
  for (const pause of PAUSES_MS) {
    if (answer.status !== 429) break;
    await new Promise((resolve) => setTimeout(resolve, pause));
    answer = await send(url, body);
  }
  if (!answer.status) {
    throw new Unanswered("The RPC address does not answer, or does not let web pages ask it.");
  }
  const reply = parsed(answer.text);
  if (reply?.error) {
    const said = String(reply.error.message).slice(0, 200);
    const Failure = reply.error.code === 3 || /revert/i.test(said) ? Reverted : Unanswered;
    throw new Failure(`The RPC address refused ${method}: ${said}`);
  }
  if (reply?.result === undefined) {
    throw new Unanswered(`That address gave no JSON-RPC answer (status ${answer.status}).`);
  }
  return reply.result;
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
