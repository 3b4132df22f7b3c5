// The uniform-price double auction, in integers. An order is {id, side, wh, price}, the last two
// as BigInts. The rule is in docs/market-rules.md.

const compare = (a, b) => (a < b ? -1 : Number(a > b));
const sum = (values) => values.reduce((total, value) => total + value, 0n);

/** One side's [price, Wh at that price], best price first. */
export function curve(orders, side) {
  const levels = new Map();
  for (const { price, wh } of orders.filter((order) => order.side === side)) {
    levels.set(price, (levels.get(price) ?? 0n) + wh);
  }
  return [...levels].sort(([a], [b]) => (side === "buy" ? compare(b, a) : compare(a, b)));
}

/** @returns {{price: bigint | null, volume: bigint, fills: Map<string, bigint>}} */
export function clearAuction(orders) {
  const [demand, supply] = [curve(orders, "buy"), curve(orders, "sell")];
  const volume = crossing(demand, supply);
  const fills = new Map(orders.map((order) => [order.id, 0n]));
  if (!volume) return { price: null, volume, fills };

  const [bids, asks] = [margin(demand, volume), margin(supply, volume)];
  for (const [side, edge, better] of /** @type {const} */ ([
    ["buy", bids, 1],
    ["sell", asks, -1],
  ])) {
    const own = orders.filter((order) => order.side === side);
    const full = own.filter((order) => compare(order.price, edge.filled) === better);
    const marginal = own.filter((order) => order.price === edge.filled);
    for (const { id, wh } of [...full, ...apportion(edge.wh, marginal)]) fills.set(id, wh);
  }
  const low = bids.unfilled !== null && bids.unfilled > asks.filled ? bids.unfilled : asks.filled;
  const high = asks.unfilled !== null && asks.unfilled < bids.filled ? asks.unfilled : bids.filled;
  // A shift rounds down, also below zero.
  return { price: BigInt(low + high) >> 1n, volume, fills };
}

/** Match the best bid with the best ask for as long as they cross. */
function crossing(demand, supply) {
  let [bid, ask, volume, bought, sold] = [0, 0, 0n, 0n, 0n];
  while (bid < demand.length && ask < supply.length && demand[bid][0] >= supply[ask][0]) {
    const [wanted, offered] = [bought + demand[bid][1], sold + supply[ask][1]];
    volume = [wanted, offered].sort(compare)[0];
    if (wanted === volume) [bid, bought] = [bid + 1, wanted];
    if (offered === volume) [ask, sold] = [ask + 1, offered];
  }
  return volume;
}

/** The last price that is filled, what is filled at it, and the first not wholly filled. */
function margin(levels, volume) {
  let [level, wh] = [0, volume];
  while (levels[level][1] < wh) wh -= levels[level++][1];
  const [filled, offered] = levels[level];
  return { filled, wh, unfilled: offered > wh ? filled : (levels[level + 1]?.[0] ?? null) };
}

/** Pro rata by largest remainder. Equal remainders go to the lower id. */
function apportion(total, orders) {
  const whole = sum(orders.map((order) => order.wh));
  const shares = orders.map(({ id, wh }) => {
    const product = BigInt(total * wh);
    return { id, wh: product / whole, rest: product % whole };
  });
  shares.sort((a, b) => compare(b.rest, a.rest) || compare(a.id, b.id));
  const left = Number(total - sum(shares.map((share) => share.wh)));
  return shares.map(({ id, wh }, place) => ({ id, wh: place < left ? wh + 1n : wh }));
}
