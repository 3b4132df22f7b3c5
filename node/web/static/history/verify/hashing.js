// Exact numbers, records' hashes and Merkle trees, as settlement/ has them.

/** What the node shows is not what the chain, or the rule, gives. */
export class Mismatch extends Error {}

export function insist(holds, otherwise) {
  if (!holds) throw new Mismatch(otherwise);
}

/** A decimal string as an integer of small units. Null stays null. */
export function units(text, decimals) {
  if (text === null) return null;
  const [, whole, fraction = ""] = /^(-?\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  insist(whole && !/[1-9]/.test(fraction.slice(decimals)), `${text} is no exact figure.`);
  return BigInt(whole + fraction.slice(0, decimals).padEnd(decimals, "0"));
}

/** Sorted keys and no spaces. */
export function canonicalJson(value) {
  if (Array.isArray(value)) return `[${value.map(canonicalJson)}]`;
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const entry = (key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`;
  return `{${Object.keys(value).sort().map(entry)}}`;
}

/** A pair is hashed in sorted order. */
export const parent = (ethers, a, b) => ethers.keccak256(ethers.concat([a, b].sort()));

/** An odd node moves up unchanged. */
export function merkleRoot(ethers, leaves) {
  let level = leaves;
  while (level.length > 1) {
    level = level.flatMap((node, at, all) =>
      at % 2 ? [] : [at + 1 < all.length ? parent(ethers, node, all[at + 1]) : node],
    );
  }
  return level[0] ?? ethers.ZeroHash;
}

/** A function that hashes a flat EIP-712 struct, given as "Name(type field,...)". */
export function structHasher(ethers, encoding) {
  const [name, listed] = encoding.slice(0, -1).split("(");
  const fields = listed.split(",").map((field) => field.split(" "));
  const types = { [name]: fields.map(([type, name]) => ({ type, name })) };
  const encoder = ethers.TypedDataEncoder.from(types);
  return (message) => encoder.hash(message);
}
