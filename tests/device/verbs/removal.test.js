import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { CompletionList } from "rdma-ffi";
import { labOnly } from "../../support/cm.js";
import { connectPair, nextEvent, open, rdmaError, rejection, sleep } from "../../support/verbs.js";

/** Like a card's driver, the Soft-RoCE of later kernels takes a device away from the programs that have it open. */
const cutsOff = {
  skip: labOnly.skip || !readFileSync("/proc/kallsyms", "utf8").includes(" rxe_disassociate_ucontext") &&
      "this kernel's Soft-RoCE cannot be removed while it is open",
};

const removed = rdmaError("ENODEV", /spare0 has been removed/);

/** Removal blocks the event loop, so that the library meets its signs in the order that the test chooses. */
const remove = () => execSync("rdma link delete spare0");

/** A device of its own, with one wait of every kind begun on it. */
async function waitOnSpareDevice(t) {
  execSync("ip link add spare0 up type dummy && rdma link add spare0 type rxe netdev spare0");
  t.after(() => execSync("ip link delete spare0"));
  const opened = open(t, "spare0");
  const { device, pd, cq } = opened;
  const [{ a }, idle] = [connectPair(opened), connectPair(opened)];
  const srq = pd.createSharedReceiveQueue();
  connectPair(opened, { srq });
  await idle.a.write(null, pd.allocate(8, { remoteWrite: true }).remote);
  const channel = device.createCompletionChannel();
  const waits = [a.receive(null), a.send(null), srq.receive(null), cq.wait(new CompletionList(1)), channel.wait()];
  return { device, idle: idle.a, waits: waits.map(rejection) };
}

for (const [when, pause] of [["are still polling", () => {}], ["are asleep", () => sleep(100)]]) {
  test(`a device's removal rejects waits that ${when}, and later operations, with ENODEV`, cutsOff, async (t) => {
    const { idle, waits } = await waitOnSpareDevice(t);
    await pause();
    remove();
    for (const error of await Promise.all(waits)) removed(error);
    removed(await rejection(idle.send(null)));
  });
}

test("an operation that is the first to meet a device's removal rejects with ENODEV", cutsOff, async (t) => {
  const { idle, waits } = await waitOnSpareDevice(t);
  await sleep(100);
  remove();
  for (const error of await Promise.all([idle.send(null), idle.receive(null)].map(rejection))) removed(error);
  for (const error of await Promise.all(waits)) removed(error);
});

test("a removed device's events end with IBV_EVENT_DEVICE_FATAL, and then ENODEV", cutsOff, async (t) => {
  const { device } = await waitOnSpareDevice(t);
  const events = device.events();
  const fatal = nextEvent(events, "IBV_EVENT_DEVICE_FATAL");
  remove();
  await fatal;
  removed(await rejection(events.next()));
});
