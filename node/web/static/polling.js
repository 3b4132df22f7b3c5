// Following the market while the page is in view.

import { get } from "./api.js";
import { explain } from "./feedback.js";
import { refreshAccount } from "./session.js";
import { change, state } from "./state.js";

const PAUSE_MS = 5000;
const SHORT_ROUND_PAUSE_MS = 1500;
const RECENT_ROUNDS = 5;
// A replan or a verdict changes no round's stage, so what is shown is also read again this often.
const STALE_MS = 30_000;
// Chain time comes in whole seconds, and a countdown should not jitter with it.
const CLOCK_SLACK_MS = 2000;

let latest = Promise.resolve();

/** One at a time, so that an earlier answer never undoes a later one. */
export function refresh() {
  return (latest = latest.then(read));
}

async function read() {
  try {
    const market = await get("v1/market");
    // Another market has taken this address, as when a playground is made afresh.
    if (state.market && market.market !== state.market.market) location.reload();
    const ahead = Date.parse(market.now) - Date.now();
    const [round, recent] = await Promise.all([
      biddingRound(market),
      get("v1/rounds", { limit: RECENT_ROUNDS }),
    ]);
    const stages = recent.items.map((each) => `${each.round} ${each.stage}`).join();
    const progress = [stages, Math.floor(Date.now() / STALE_MS)].join();
    const steady = Math.abs(ahead - state.clockAhead) < CLOCK_SLACK_MS;
    await refreshAccount();
    change({
      market,
      round,
      stages,
      progress,
      clockAhead: steady ? state.clockAhead : ahead,
      trouble: null,
    });
  } catch (error) {
    change({ trouble: explain(error) });
  }
}

export async function keepRefreshing() {
  for (;;) {
    await new Promise((resolve) => {
      setTimeout(
        resolve,
        state.market?.playground?.round_seconds ? SHORT_ROUND_PAUSE_MS : PAUSE_MS,
      );
      document.onvisibilitychange = resolve;
    });
    if (!document.hidden) await refresh();
  }
}

async function biddingRound(market) {
  if (market.bidding_round === null) return null;
  if (market.bidding_round === state.round?.round) return state.round;
  const path = `v1/rounds/${market.bidding_round}`;
  const [round, site] = await Promise.all([get(path), get(`${path}/site`)]);
  return { ...round, site };
}
