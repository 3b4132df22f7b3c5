// The API's lists, which come in pages.

import { get } from "../shell/api.js";

export async function everyItem(path) {
  const items = [];
  for (let cursor; cursor !== null; ) {
    const page = await get(path, { cursor, limit: 1000 });
    items.push(...page.items);
    cursor = page.items.length ? page.next : null;
  }
  return items;
}

/**
 * The first `count` pages that have anything. A search's page may be empty, yet not the last.
 * `more` says whether there are others.
 */
export async function firstPages(path, query, count, mostEmpty = 5) {
  const items = [];
  let [cursor, full, empty] = [undefined, 0, 0];
  while (cursor !== null && full < count && empty < mostEmpty * count) {
    const page = await get(path, { ...query, cursor });
    items.push(...page.items);
    cursor = page.next;
    if (page.items.length) full++;
    else empty++;
  }
  return { items, more: cursor !== null };
}
