// Following the node while the page is in view.

import { get, statusOf } from "./api.js";
import { refreshAccount, resume } from "./session.js";
import { change, state } from "./state.js";
import { explain } from "./words.js";

const PAUSE_MS = 4000;
const SHORT_ROUND_PAUSE_MS = 1500;
const RECENT_ROUNDS = 5;
// A replan or a verdict changes no round's stage, so what is shown is also read again this often.
const STALE_MS = 30_000;
// Chain time comes in whole seconds, and a countdown should not jitter with it.
const CLOCK_SLACK_MS = 2000;

let latest = Promise.resolve();

/** Read the node again. One at a time, so that an earlier answer never undoes a later one. */
export function refresh() {
  latest = latest.then(read);
  return latest;
}

async function read() {
  try {
    const [market, { items: recent }] = await Promise.all([
      get("v1/market"),
      get("v1/rounds", { limit: RECENT_ROUNDS }),
    ]);
    // Another market has taken this address, as when a playground is made afresh.
    if (state.market && market.market !== state.market.market) location.reload();
    const ahead = Date.parse(market.now) - Date.now();
    const steady = Math.abs(ahead - state.clockAhead) < CLOCK_SLACK_MS;
    const site = market.rounds === state.market?.rounds ? state.site : await get("web/site");
    change({ market, site, recent, clockAhead: steady ? state.clockAhead : ahead });
    await (state.ready ? refreshAccount() : resume());
    const stages = recent.map((each) => `${each.round} ${each.stage}`);
    const progress = [...stages, Math.floor(Date.now() / STALE_MS)].join();
    change({ ready: true, progress, beat: state.beat + 1, trouble: null, heardAt: Date.now() });
  } catch (error) {
    // A node whose chain is away still runs its garage, so live views go on asking.
    change({ trouble: explain(error), beat: state.beat + Number(statusOf(error) === 503) });
  }
}

export async function keepRefreshing() {
  for (;;) {
    await new Promise((resolve) => {
      const short = state.market?.playground?.round_seconds;
      setTimeout(resolve, short ? SHORT_ROUND_PAUSE_MS : PAUSE_MS);
      document.onvisibilitychange = window.ononline = window.onoffline = resolve;
    });
    if (!document.hidden) await refresh();
  }
}
