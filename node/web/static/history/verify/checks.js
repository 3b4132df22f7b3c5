// Verifying one round, from what its page shows and what the chain holds.

import { find, NodeError } from "../../shell/api.js";
import { ethers } from "../../shell/keys.js";
import { state } from "../../shell/state.js";
import { explain } from "../../shell/words.js";
import { everyItem } from "../paging.js";
import { checkAuction, checkBook, checkRound, checkSignatures, entriesOf } from "./book.js";
import { Chain } from "./chain.js";
import { Mismatch } from "./hashing.js";
import { checkAuditors, checkStatement, readOutcome } from "./payments.js";
import { Unanswered } from "./rpc.js";

const NEVER_CHECKED = [
  "The tariff, the schedule, the meter readings, and how the amounts follow from them. The auditors work those out again, and so does phaseledger audit.",
  "That no bid was left out of the book. Its receipt is what proves that.",
  "The contract's code, and who its auditors are.",
  "This page's own code, which this node served. If you doubt the node, verify on an auditor's.",
];

/**
 * @typedef {{name: string, verdict: "holds" | "fails" | "unknown", words: string}} Check
 *
 * It throws if the chain cannot be asked at all.
 * @param {{number: number, round: Api.RoundDetail, bids: Api.BidOutcome[], transactions: Api.TransactionView[]}} shown
 * @returns {Promise<{checks: Check[], skipped: string[]}>}
 */
export async function verifyRound({ number, round, bids, transactions }, url, progress) {
  progress("Asking the chain…");
  const library = await ethers();
  const chain = new Chain(library, url, state.market);
  const held = await chain.round(number);
  /** @type {Check[]} */
  const checks = [];
  const skipped = [];
  async function check(name, run) {
    checks.push({ name, ...(await judged(run)) });
  }

  const entries = once(async () =>
    entriesOf(library, number, bids, await everyItem(`v1/rounds/${number}/signatures`)),
  );
  await check("The round", () => checkRound(round, held));
  await check("The book", async () => checkBook(library, round, await entries(), held));
  await check("The auction", () => checkAuction(round, bids, held, skipped));
  await check("The bids' signatures", async () =>
    checkSignatures(chain, await entries(), held, progress),
  );

  const account = state.session?.account;
  const isPaid = ["paying", "settled"].includes(held.phase);
  const outcome = once(() => readOutcome(chain, held, transactions));
  progress("Checking the payments…");
  if (isPaid) {
    await check("The auditors' signatures", async () =>
      checkAuditors(chain, round, held, await outcome(), skipped),
    );
  }
  if (isPaid && account) {
    const path = `v1/rounds/${number}/statements/${account}`;
    await check("Your statement", async () => {
      const [proven, statement] = await Promise.all([find(`${path}/proof`), find(path)]);
      return checkStatement(chain, held, await outcome(), account, proven, statement);
    });
  }
  if (!isPaid) skipped.push("Auditors' signatures and statements: the round has paid nothing.");
  else
    skipped.push(
      account
        ? "Other members' statements, and the sentences around the figures of yours."
        : "Any statement. Sign in to check yours.",
    );
  if (new URL(url).origin === location.origin) {
    skipped.unshift("The chain itself: you asked this same node for it.");
  }
  return { checks, skipped: [...skipped, ...NEVER_CHECKED] };
}

/** @returns {Promise<Omit<Check, "name">>} */
async function judged(run) {
  try {
    return { verdict: "holds", words: await run() };
  } catch (error) {
    if (error instanceof Mismatch) return { verdict: "fails", words: error.message };
    if (error instanceof Unanswered || error instanceof NodeError) {
      return { verdict: "unknown", words: explain(error) };
    }
    return { verdict: "fails", words: `What was served cannot be read: ${explain(error)}` };
  }
}

function once(make) {
  let made;
  return () => {
    made ??= make();
    return made;
  };
}
