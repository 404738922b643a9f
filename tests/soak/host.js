/** One lab host of the soak: runs a resident that lasts throughout and victims that it kills, and breaks the link. */
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { kernelObjects } from "../support/kernel.js";
import { randomIntegers } from "../support/payload.js";
import { output, start } from "../support/process.js";
import { scriptCommand } from "../support/runtimes.js";

const [runtime, seconds, seed, folder] = process.argv.slice(2);
const { RDMA_LAB_HOST: me, RDMA_LAB_INTERFACE: link } = process.env;
const random = randomIntegers(2 * Number(seed) + Number(me));
const faults = { "kills": 0, "short flaps": 0, "long flaps": 0, "dropped packets": 0 };
const timeout = (Number(seconds) + 900) * 1000;

/** A process of the runtime under test. The soak fails if it ends by itself. */
function launch(role) {
  const args = [role, String(random(2 ** 30))];
  const flags = { denoFlags: ["-A", "--v8-flags=--expose-gc"] };
  const command = scriptCommand(runtime, "tests/soak/peer.js", args, flags);
  const child = start(runtime === "node" ? command.toSpliced(1, 0, "--expose-gc") : command, { timeout });
  child.exited.then(({ code, signal, stderr }) => {
    if (child.dismissed) return;
    console.error(`host ${me}: the ${role} ended with ${signal ?? code}\n${stderr}`);
    process.exit(1);
  });
  return child;
}

async function barrier(name) {
  writeFileSync(join(folder, `${name}-${me}`), "");
  while (!existsSync(join(folder, `${name}-${3 - Number(me)}`))) await sleep(500);
}

const resident = launch("resident");

async function ask(command) {
  resident.send(command);
  return JSON.parse((await resident.line(/^answer (.*)/))[1]);
}

/** Seconds for which the kernel repeats a disconnection that gets no answer, and some more. */
const LINGERING = 120;

/** An identifier that was closed during a flap stays until its peer answers, so it is given that long to go. */
async function settledObjects(identifiers) {
  for (let waited = 0;; waited++) {
    const counts = await kernelObjects();
    if (counts.cm_id <= identifiers || waited === LINGERING) return counts;
    if (waited % 30 === 0) console.log(`host ${me} waits for:\n${await output(["rdma", "resource", "show", "cm_id"])}`);
    await sleep(1000);
  }
}

/** What the resident and the kernel hold, once both hosts have stopped their traffic. */
async function census(name, identifiers = Infinity) {
  await ask("pause");
  await barrier(`paused-${name}`);
  const own = await ask("census");
  const kernel = await settledObjects(identifiers);
  await barrier(`counted-${name}`);
  return { ...kernel, ...own };
}

const tc = (action, ...rest) => output(["tc", "-s", "qdisc", action, "dev", link, ...rest]);

// Soft-RoCE stops for good any queue pair whose packet the host refuses to send, the connection manager's own included.
// So the queue is deep, is added before any traffic and never deleted. A flap loses every packet but leaves the
// interface up. Nothing is reordered, since Soft-RoCE then completes reads whose data has not arrived.
const impair = (action, loss) => tc(action, "root", "netem", "limit", "100000", "loss", loss, "delay", "1ms");

await impair("add", "0%");
await ask("ready");
await barrier("ready");
await ask("warm");
const first = await census("start");
await impair("change", "1%");
await ask("run");
const began = Date.now();
const stopping = AbortSignal.timeout(Number(seconds) * 1000);
/** Waits for a time between two numbers of seconds, and returns whether the soak is still on. */
const wait = (least, most) =>
  sleep(1000 * least + random(1000 * (most - least) + 1), true, { signal: stopping }).catch(() => false);

async function killVictims() {
  while (!stopping.aborted) {
    const victim = launch("victim");
    await Promise.race([victim.line(/^busy/).catch(() => {}), wait(120, 120)]);
    if (!stopping.aborted && !victim.stdout.includes("busy")) throw new Error("a victim got nothing through");
    await wait(1, 15);
    victim.dismissed = true;
    victim.kill("SIGKILL");
    await victim.exited;
    faults.kills++;
    await wait(0, 10);
  }
}

/** Connections outlast a short flap. A long one is longer than their peer timeout. */
async function flapLink() {
  for (let flap = Number(me); await wait(30, 70); flap++) {
    const long = flap % 4 === 0;
    await impair("change", "100%");
    await (long ? wait(22, 22) : wait(1, 3));
    await impair("change", "1%");
    faults[long ? "long flaps" : "short flaps"]++;
  }
}

async function showProgress() {
  const period = Math.min(60, Number(seconds) / 5);
  while (await wait(period, period)) {
    const { verified, rss, errors } = await ask("progress");
    const [done, resident] = [verified, rss].map((bytes) => Math.round(bytes / 2 ** 20));
    const elapsed = Math.round((Date.now() - began) / 1000);
    console.log(
      `host ${me}: ${elapsed} s, ${done} MiB verified, rss ${resident} MiB, errors ${JSON.stringify(errors)}`,
    );
  }
}

await Promise.all([killVictims(), flapLink(), showProgress()]);
faults["dropped packets"] = Number(/dropped (\d+)/.exec(await tc("show"))[1]);
await impair("change", "0%");
await barrier("calm");
const last = await census("end", first.cm_id);
writeFileSync(join(folder, `report-${me}`), JSON.stringify({ start: first, end: last, faults }));
resident.dismissed = true;
resident.kill();
