/** Turns a request into the measurements that it asks for, with perftest's defaults. */
import { isDeepStrictEqual } from "node:util";
import { UsageError } from "../usage.ts";
import { integer, type Request } from "./options.ts";

const OPERATIONS = ["send", "write", "read", "atomic", "connection"] as const;
const TESTS = OPERATIONS.flatMap((operation) => [`${operation}_lat`, `${operation}_bw`]);
const SWEEP = Array.from({ length: 23 }, (_, i) => 2 << i);
const MTUS = [256, 512, 1024, 2048, 4096] as const;
const ATOMIC_SIZE = 8;
const LARGEST_MODERATED = 8192;
const MOST_ITERATIONS = 100_000_000;

/** One test at one size. */
export interface Measurement {
  test: string;
  operation: typeof OPERATIONS[number];
  kind: "latency" | "bandwidth";
  size: number;
  /** For each queue pair. Infinite when there is a duration. */
  iterations: number;
  /** Milliseconds, or infinite. */
  duration: number;
  warmUp: number;
  maxInline: number | undefined;
  mtu: typeof MTUS[number] | undefined;
  readDepth: number | undefined;
  compareSwap: boolean;
  throughCm: boolean;
  sendDepth: number;
  receiveDepth: number;
  signalEvery: number;
  postList: number;
  pairs: number;
  bidirectional: boolean;
}

function milliseconds(flag: string, text: unknown, least: number): number | undefined {
  if (text === undefined) return undefined;
  const seconds = /^\d*\.?\d+$/.test(String(text)) ? Number(text) : NaN;
  if (seconds >= least && seconds <= 86400) return seconds * 1000;
  throw new UsageError(`--${flag} must be from ${least} to 86400 seconds, not ${JSON.stringify(text)}`);
}

function choice<T>(flag: string, text: unknown, choices: readonly T[]): T | undefined {
  const found = choices.find((each) => String(each) === String(text).toUpperCase());
  if (text === undefined || found !== undefined) return found;
  throw new UsageError(`--${flag} must be ${choices.join(" or ")}, not ${JSON.stringify(text)}`);
}

function byteSize(text: unknown): number | undefined {
  if (text === undefined) return undefined;
  const [, digits, unit] = /^(\d+)([KMG]?)$/.exec(String(text).toUpperCase()) ?? [];
  const size = Number(digits) * 1024 ** ["", "K", "M", "G"].indexOf(unit);
  if (size >= 1 && size <= 2 ** 30) return size;
  throw new UsageError(`--size must be from 1 byte to 1G, such as 4096 or 64K, not ${JSON.stringify(text)}`);
}

function sizesOf(test: string, request: Request): number[] {
  const size = byteSize(request.size);
  if (request.all && size !== undefined) throw new UsageError("give --all or --size, not both");
  if (test.startsWith("atomic")) return [ATOMIC_SIZE];
  return request.all ? SWEEP : [size ?? (test.endsWith("lat") ? 2 : 65536)];
}

/** How a bandwidth test fills its queues. */
function pacing(request: Request, size: number, iterations: number) {
  const sendDepth = integer("tx-depth", request["tx-depth"], 1, 15000) ?? 128;
  const postList = integer("post_list", request.post_list, 1, 1024) ?? 1;
  const usual = postList > 1 ? postList : size <= LARGEST_MODERATED ? Math.min(100, sendDepth) : 1;
  const signalEvery = integer("cq-mod", request["cq-mod"], 1, 1024) ?? usual;
  for (const [flag, value] of [["post_list", postList], ["cq-mod", signalEvery]] as const) {
    if (value > sendDepth) throw new UsageError(`--${flag} of ${value} is more than the --tx-depth of ${sendDepth}`);
  }
  if (Math.max(postList, signalEvery) % Math.min(postList, signalEvery) !== 0) {
    throw new UsageError("one of --post_list and --cq-mod must be a multiple of the other");
  }
  if (Number.isFinite(iterations) && iterations % postList !== 0) {
    throw new UsageError(`--iters, here ${iterations}, must be a multiple of --post_list`);
  }
  const pairs = integer("qp", request.qp, 1, 16384) ?? 1;
  return { sendDepth, postList, signalEvery, pairs, bidirectional: request.bidirectional === true };
}

const ONE_AT_A_TIME = { sendDepth: 16, postList: 1, signalEvery: 1, pairs: 1, bidirectional: false };

/** Refuses a flag that none of the tests would heed, since its figures would pass for something that they are not. */
function checkFlagsApply(tests: string[], request: Request): void {
  const applies: [flags: (keyof Request)[], tests: RegExp, description: string][] = [
    [
      ["tx-depth", "cq-mod", "post_list", "qp", "bidirectional"],
      /^(?!conn).*_bw/,
      "send_bw, write_bw, read_bw and atomic_bw",
    ],
    [["rx-depth"], /^send/, "send tests"],
    [["inline_size"], /^(send|write)/, "send and write tests"],
    [["outs"], /^(read|atomic)/, "read and atomic tests"],
    [["atomic_type"], /^atomic/, "atomic tests"],
    [["mtu"], /^(?!conn)/, "send, write, read and atomic tests"],
    [byteSize(request.size) === ATOMIC_SIZE ? [] : ["size", "all"], /^(?!atomic)/, "other tests: an atomic is 8 bytes"],
  ];
  for (const [flags, pattern, description] of applies) {
    const flag = flags.find((flag) => request[flag] !== undefined);
    if (flag && !tests.some((test) => pattern.test(test))) throw new UsageError(`--${flag} is for ${description}`);
  }
}

/** @throws {UsageError} naming the flag that is wrong. */
export function planOf(request: Request): Measurement[] {
  const tests = [...new Set(String(request.tests).split(",").map((name) => name.replace(/^ib_/, "")))];
  const unknown = tests.find((test) => !TESTS.includes(test));
  if (unknown !== undefined) {
    throw new UsageError(`unknown test ${JSON.stringify(unknown)}; the tests are ${TESTS.join(", ")}`);
  }
  checkFlagsApply(tests, request);
  choice("connection", request.connection, ["RC"]);
  const duration = milliseconds("duration", request.duration, 0.001);
  const count = integer("iters", request.iters, 5, MOST_ITERATIONS);
  if (duration !== undefined && count !== undefined) throw new UsageError("give --iters or --duration, not both");
  const warmUp = milliseconds("warm-up", request["warm-up"], 0) ?? 500;

  return tests.flatMap((test) => {
    const operation = OPERATIONS.find((name) => test.startsWith(name))!;
    const kind = test.endsWith("lat") ? "latency" : "bandwidth";
    const iterations = duration !== undefined ? Infinity : count ?? (test === "write_bw" ? 5000 : 1000);
    return sizesOf(test, request).map((size, step): Measurement => ({
      test,
      operation,
      kind,
      size,
      iterations,
      duration: duration ?? Infinity,
      // Later sizes of a sweep run code that is compiled already.
      warmUp: step === 0 ? warmUp : warmUp / 10,
      maxInline: integer("inline_size", request.inline_size, 0, 1024),
      mtu: choice("mtu", request.mtu, MTUS),
      readDepth: integer("outs", request.outs, 1, 255),
      compareSwap: choice("atomic_type", request.atomic_type, ["FETCH_AND_ADD", "CMP_AND_SWAP"]) === "CMP_AND_SWAP",
      throughCm: request.rdma_cm === true,
      receiveDepth: integer("rx-depth", request["rx-depth"], 1, 16384) ?? 512,
      ...kind === "bandwidth" && operation !== "connection" ? pacing(request, size, iterations) : ONE_AT_A_TIME,
    }));
  });
}

/** The client's plan. Throws if anything that the server's own command line says would change it. */
export function agreedPlan(server: Request, client: Request): Measurement[] {
  const plan = planOf(client);
  for (const [flag, value] of Object.entries(server)) {
    let agrees = false;
    try {
      agrees = isDeepStrictEqual(planOf({ ...client, [flag]: value }), plan);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
    }
    if (agrees) continue;
    const typed = (given: unknown) =>
      flag === "tests" ? given : given === undefined ? `no --${flag}` : `--${flag}${given === true ? "" : ` ${given}`}`;
    const theirs = typed(client[flag as keyof Request]);
    throw new Error(`the server was started with ${typed(value)}, and the client with ${theirs}`);
  }
  return plan;
}
