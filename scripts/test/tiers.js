/** Where tests run. docs/contributing.md describes each tier. */
import { buildPeers, buildProviders } from "../../tests/c/build.js";
import { createFabric } from "../../tests/stand-in/build.js";
import { hasDevice } from "../setup.js";
import { newerRdmaCore, onNewerLibefa } from "../versions/releases.js";

/**
 * @typedef {object} Tier
 * @property {string[]} [borrows] Folders of other tiers, under tests/, whose files it also runs.
 * @property {string[]} [runtimes] The runtimes that it uses unless others are asked for.
 * @property {boolean} [nodeOnly] Its files run once, and start the other runtimes themselves.
 * @property {string[]} [links] Its link layers.
 * @property {Record<string, string>} [onlyLink] The one of them that a runtime uses, unless links or runtimes are asked for.
 * @property {Record<string, string>} [onlyRuntime] The one runtime of some files, unless files or runtimes are asked for.
 * @property {number} [labHosts] The size of its lab.
 * @property {string} [labDevice]
 * @property {(() => unknown)[]} [builds] What is built before any of its files runs.
 * @property {(link?: string) => { env: object, remove?: () => void }} [surroundings] Made afresh for each file.
 * @property {(command: string[]) => string[]} [launch] Changes the command line that runs each file.
 */

const onProvider = (name) => () => ({ env: { LD_LIBRARY_PATH: buildProviders()[name] } });
const ON_EFA = { builds: [newerRdmaCore], surroundings: () => createFabric({ link: "efa" }) };

/**
 * These files meet every runtime on libmlx5, and what they ask of the kernel is the same from each. Emulated, a runtime
 * takes seconds to start, so in the lab each file has one. So have on-demand and removal, which need a later kernel.
 */
const SHARED_OUT = Object.fromEntries(
  Object.entries({
    deno: ["cm/identifier", "verbs/queues", "verbs/safety"],
    bun: ["cli/perf", "connections/listener", "connections/many", "verbs/operations", "verbs/visibility"],
    node: [
      "connections/shared-memory",
      "connections/workers",
      "exp/features",
      "net/socket",
      "verbs/full-queues",
      "verbs/on-demand",
      "verbs/peers",
      "verbs/removal",
    ],
  }).flatMap(([runtime, names]) => names.map((name) => [`tests/device/${name}.test.js`, runtime])),
);

/** In the order in which they start: the longest files first, so that the lanes end together. @type {Record<string, Tier>} */
export const tiers = {
  hosts: { labHosts: 2, builds: [buildPeers] },
  iwarp: { labHosts: 2, labDevice: "siw", runtimes: ["node"] },
  project: { nodeOnly: true },
  arm64: { nodeOnly: true },
  device: { ...hasDevice() ? { labHosts: 0 } : { labHosts: 1, onlyRuntime: SHARED_OUT }, builds: [buildPeers] },
  mlx5: {
    borrows: ["device"],
    links: ["infiniband", "roce"],
    onlyLink: { deno: "roce", bun: "infiniband" },
    builds: [buildPeers],
    surroundings: (link) => createFabric({ link }),
  },
  efa: ON_EFA,
  efa56: { ...ON_EFA, borrows: ["efa/verbs"], launch: onNewerLibefa },
  provider: { surroundings: onProvider("provider") },
  ofed: { surroundings: onProvider("ofed") },
  unit: {},
};

/** The tier in whose folder a file lies. */
export const homeOf = (file) => file.split("/")[1];

/** Whether a tier runs a file that lies in another's folder. */
export const borrows = (tier, file) => tiers[tier].borrows?.some((folder) => file.startsWith(`tests/${folder}/`));

/** Tests on this machine that start a lab of their own. */
const STARTS_LAB = /^tests\/project\/(lab\/|cli\/doctor\.|causes\/network\.|package\/|docs\/calls\.)/;

/** Whether running `file` in the tier takes a lab. */
export const needsLab = ({ tier, file }) => tiers[tier].labHosts > 0 || STARTS_LAB.test(file);

/** Whether it takes QEMU in any form. */
export const needsQemu = (task) => task.tier === "arm64" || needsLab(task);
