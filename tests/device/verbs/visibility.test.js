// What a program can see of the objects: their classes, console.log, diagnostics channels and a port's counters.
import assert from "node:assert/strict";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import process from "node:process";
import test from "node:test";
import { inspect } from "node:util";
import * as rdma from "rdma-ffi";
import { loopback, sleep } from "../../support/verbs.js";

function everything(t) {
  const { device, pd, cq, a, local, remote } = loopback(t);
  const [identifier, channel] = [rdma.createCmIdentifier(), rdma.createCmChannel()];
  t.after(() => [identifier, channel].forEach((each) => each.close()));
  const made = {
    Device: device,
    ProtectionDomain: pd,
    CompletionQueue: cq,
    CompletionChannel: device.createCompletionChannel(),
    QueuePair: a,
    MemoryRegion: local,
    SharedReceiveQueue: pd.createSharedReceiveQueue(),
    MemoryWindow: pd.createMemoryWindow(),
    AddressHandle: pd.createAddressHandle(a.endpoint),
    CmIdentifier: identifier,
    CmChannel: channel,
  };
  const lists = ["SendList", "ReceiveList", "CompletionList"].map((name) => [name, new rdma[name](500)]);
  return { made, all: { ...made, ...Object.fromEntries(lists), RemoteRegion: remote } };
}

test("instanceof works, and new says what to call instead", (t) => {
  const { made } = everything(t);
  for (const [name, object] of Object.entries(made)) {
    assert.ok(object instanceof rdma[name] && object instanceof rdma.Resource, name);
    assert.throws(() => new rdma[name](made.Device, {}), {
      name: "TypeError",
      message: /not made with new; call \S+\(\)/,
    });
  }
  assert.throws(() => new rdma.QueuePair(), /pd\.createQueuePair\(\)/);
  assert.throws(() => new rdma.Resource(), /not made with new/);
});

test("an object prints as a few lines, open or closed", (t) => {
  const { made, all } = everything(t);
  const show = globalThis.Deno?.inspect ?? globalThis.Bun?.inspect ?? inspect;
  for (const [name, object] of Object.entries(all)) {
    const text = show(object);
    assert.ok(text.startsWith(`${name} {`) && text.split("\n").length <= 18 && text.length < 600, text);
  }
  assert.match(show(made.QueuePair), new RegExp(`number: ${made.QueuePair.number},\\s+state: .rts.`));
  made.Device.close();
  assert.equal(show(made.MemoryRegion), "MemoryRegion { closed: true }");
});

test("a queue pair's life is published on diagnostics channels", async (t) => {
  const seen = [];
  for (const event of ["create", "state", "error", "close"]) {
    const listener = (message) => seen.push({ event, ...message });
    subscribe(`rdma-ffi:queue-pair:${event}`, listener);
    t.after(() => void unsubscribe(`rdma-ffi:queue-pair:${event}`, listener));
  }
  const { a } = loopback(t);
  a.modify({ state: "error" });
  a.close();
  await sleep(0);
  assert.deepEqual(
    seen.filter(({ queuePair }) => queuePair === a).map(({ event, state, error }) => state ?? error?.code ?? event),
    ["create", "init", "rtr", "rts", "error", "ECANCELED", "close"],
  );
});

test("a port's counters are the kernel's", async (t) => {
  const { device, a, local, remote } = loopback(t);
  const before = device.queryCounters();
  if (process.env.STAND_IN_FABRIC) {
    return assert.deepEqual(before, { port_xmit_data: 2n ** 60n + 1n, out_of_buffer: 0n });
  }
  for (let i = 0; i < 10; i++) await a.write(local, remote);
  // The kernel answers from a copy that is up to 10 ms old.
  await sleep(50);
  const after = device.queryCounters();
  assert.ok(Object.keys(after).some((name) => after[name] >= before[name] + 10n), inspect(after));
});
