// A card sees only the entries that libefa writes. So each request is posted by this library, awaited and in a list,
// and then by entries.c, on one queue pair, and all three must leave the same bytes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import test from "node:test";
import { ReceiveList, SendFlags, SendList } from "rdma-ffi";
import { library } from "#source/ffi/library";
import { link } from "../../c/compile.js";
import { twoSides, writes } from "../../support/efa.js";
import { root } from "../../support/runtimes.js";
import { completions } from "../../support/verbs.js";

const sources = ["efa/verbs/entries.c", "stand-in/efa/efa.h"].map((file) => join(root, "tests", file));
const { symbols: c } = library(link(join(root, "build/peers"), "efa-entries.so", sources, ["-libverbs"]), "", {
  last_entry: { parameters: [/* qp */ "pointer", /* receives */ "i32", /* out */ "pointer"], result: "i32" },
  post: { parameters: [/* kind */ "string", /* names */ "pointer"], result: "i32" },
});

const immediate = 0xa1b2c3d4;
const RANGE = { offset: 8, length: 1000 };
const FAR = { ...RANGE, remoteOffset: 16 };

/** For each kind, the awaited operation and the same in a list. */
const KINDS = {
  "send": [(qp, r, _, to) => qp.send(r, { ...RANGE, to }), (list, r) => list.send(1, r, 8, 1000)],
  "empty send": [(qp, _r, _, to) => qp.send(null, { to }), (list) => list.send(1, null, 0, 0)],
  "inline send": [
    (qp, r, _, to) => qp.send(r, { offset: 8, length: 20, to }),
    (list, r) => list.send(1, r, 8, 20, SendFlags.signaled | SendFlags.inline),
  ],
  "gathered send with immediate": [
    (qp, region, _, to) => qp.send([{ region, ...RANGE }, { region, offset: 2000, length: 10 }], { immediate, to }),
    (list, r) => list.send(1, r, 8, 1000).withSegment(r, 2000, 10).withImmediate(immediate),
  ],
  "read": [(qp, r, far, to) => qp.read(r, far, { ...FAR, to }), (list, r, far) => list.read(1, r, 8, 1000, far, 16)],
  "empty read": [
    (qp, r, far, to) => qp.read(r, far, { ...FAR, length: 0, to }),
    (list, r, far) => list.read(1, r, 8, 0, far, 16),
  ],
  "write": [(qp, r, far, to) => qp.write(r, far, { ...FAR, to }), (list, r, far) => list.write(1, r, 8, 1000, far, 16)],
  "write with immediate": [
    (qp, r, far, to) => qp.write(r, far, { ...FAR, immediate, to }),
    (list, r, far) => list.write(1, r, 8, 1000, far, 16).withImmediate(immediate),
  ],
};

function lastEntry(qp, receives = false) {
  const out = new Uint8Array(new ArrayBuffer(64));
  const length = c.last_entry(qp.handle, Number(receives), out);
  assert.ok(length > 0, "nothing was posted");
  return Buffer.from(out.subarray(0, length)).toString("hex");
}

function postFromC(kind, { qp, to, region, remote }) {
  const names = [qp.handle, to.addressHandle.handle, to.qpNumber, region.address, region.localKey, remote.address];
  assert.equal(c.post(kind, BigUint64Array.from([...names, remote.remoteKey], BigInt)), 0);
}

for (const type of ["ud", "srd"]) {
  for (const [kind, [awaited, listed]] of Object.entries(KINDS)) {
    if (type === "ud" && !kind.includes("send")) continue;
    test(`${type}: ${kind}`, kind.includes("write") ? writes : {}, async (t) => {
      const [side, peer] = twoSides(t, type);
      const { qp, cq, region, remote, to } = side;
      for (let i = 0; i < 3; i++) peer.qp.postReceive(new ReceiveList(1).receive(i, peer.region, 0, 4096));
      await awaited(qp, region, remote, to);
      const ours = [lastEntry(qp)];
      qp.postSend(listed(new SendList(1), region, remote).to(to));
      await completions(cq, 1);
      ours.push(lastEntry(qp));
      postFromC(kind, side);
      assert.equal((await completions(cq, 1))[0].status, "IBV_WC_SUCCESS");
      assert.deepEqual(ours, [lastEntry(qp), lastEntry(qp)]);
    });
  }

  test(`${type}: receive`, async (t) => {
    const [side, peer] = twoSides(t, type);
    const { qp, cq, region } = side;
    const useUp = () => peer.qp.send(null, { to: peer.to });
    await Promise.all([qp.receive(region, RANGE), useUp()]);
    const ours = [lastEntry(qp, true)];
    qp.postReceive(new ReceiveList(1).receive(1, region, 8, 1000));
    await Promise.all([completions(cq, 1), useUp()]);
    ours.push(lastEntry(qp, true));
    postFromC("receive", side);
    assert.deepEqual(ours, [lastEntry(qp, true), lastEntry(qp, true)]);
  });
}
