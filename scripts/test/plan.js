/** Turns a command line into tasks, and shares the tasks out among lanes. */
import { existsSync, readdirSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import process from "node:process";
import { root, runtimes } from "../../tests/support/runtimes.js";
import { borrows, homeOf, needsQemu, tiers } from "./tiers.js";

/** @typedef {{ tier: string, link?: string, runtime: string, file: string }} Task */

/** A second lab of one kind is worth its boot only while this many tasks wait for the first. */
const WORTH_A_LAB = 8;

/** Tests of sockets, to which the link layer makes no difference. */
const ROCE_ONLY = /^tests\/\w+\/net\//;

export function findFiles(paths) {
  const all = readdirSync(join(root, "tests"), { recursive: true })
    .filter((path) => path.endsWith(".test.js")).map((path) => `tests/${path}`).sort();
  const files = paths.flatMap((given) => {
    const fromCaller = resolve(process.env.INIT_CWD ?? ".", given);
    const path = relative(root, existsSync(fromCaller) ? fromCaller : resolve(root, given));
    const found = all.filter((file) => file === path || file.startsWith(`${path}/`));
    if (found.length === 0) throw new Error(`${given} has no *.test.js file under tests/`);
    return found;
  });
  const stray = files.find((file) => !Object.hasOwn(tiers, homeOf(file)));
  if (stray) throw new Error(`${stray} is in none of the tiers: ${Object.keys(tiers).join(", ")}`);
  return [...new Set(files)];
}

/**
 * A file that is named runs in its own tier, unless `tier` or `quick` asks for the others.
 * @param {string[]} paths
 * @param {{ tier?: string[], link?: string[], runtime?: string[], quick?: boolean }} choices
 * @returns {Task[]}
 */
export function plan(paths, choices) {
  const files = findFiles(paths.length > 0 ? paths : [join(root, "tests")]);
  const borrowing = paths.length === 0 || choices.tier || choices.quick;
  const tasks = [];
  for (const [tier, rules] of Object.entries(tiers)) {
    const { links, onlyLink, onlyRuntime, nodeOnly, runtimes: usual = runtimes } = rules;
    if (choices.tier && !choices.tier.includes(tier)) continue;
    const own = files.filter((file) => homeOf(file) === tier || borrowing && borrows(tier, file));
    for (const link of links ? choices.link ?? links : [undefined]) {
      for (const runtime of nodeOnly ? ["node"] : choices.runtime ?? usual) {
        const usualHere = choices.runtime || (onlyLink?.[runtime] ?? link) === link;
        const runsHere = (file) => choices.link || (links && ROCE_ONLY.test(file) ? link === "roce" : usualHere);
        const takes = (file) => paths.length > 0 || choices.runtime || (onlyRuntime?.[file] ?? runtime) === runtime;
        tasks.push(...own.filter(runsHere).filter(takes).map((file) => ({ tier, link, runtime, file })));
      }
    }
  }
  return choices.quick ? tasks.filter((task) => !needsQemu(task)) : tasks;
}

const samePlace = (a, b) => a.tier === b?.tier;

/**
 * Removes and returns the task that a lane should run after `last`, while the other lanes run `running`. A lane stays
 * where it is, since a lab takes time to boot.
 */
export function takeNext(tasks, last, running) {
  const isFree = (task) => {
    const { labHosts } = tiers[task.tier];
    // A file may listen on a fixed TCP port of this machine.
    if (!labHosts) return !running.some(({ tier, file }) => file === task.file && !tiers[tier].labHosts);
    if (samePlace(task, last) || !running.some((other) => samePlace(task, other))) return true;
    return labHosts === 1 && tasks.filter((other) => samePlace(task, other)).length >= WORTH_A_LAB;
  };
  const task = tasks.find((task) => samePlace(task, last) && isFree(task)) ?? tasks.find(isFree);
  if (task) tasks.splice(tasks.indexOf(task), 1);
  return task;
}
