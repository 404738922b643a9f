import assert from "node:assert/strict";
import test from "node:test";
import { Senders } from "#source/lib/verbs/addressing/senders";

test("a handle's number names its sender only while it leads there, though a card may give it out again", () => {
  const senders = new Senders();
  const gids = [senders.find(1, 9).gid];
  for (const gid of ["fe80::1", "fe80::2"]) {
    const forget = senders.note(1, gid);
    gids.push(senders.find(1, 9).gid);
    forget();
    gids.push(senders.find(1, 9).gid);
  }
  assert.deepEqual(gids, [undefined, "fe80::1", undefined, "fe80::2", undefined]);
});

test("more senders than are remembered are each told apart", () => {
  const senders = new Senders();
  for (let handle = 0; handle < 100; handle++) senders.note(handle, `fe80::${handle}`);
  for (let i = 0; i < 20_000; i++) {
    const [handle, qpNumber] = [i % 100, Math.floor(i / 100) % 100];
    const sender = senders.find(handle, qpNumber);
    assert.ok(sender.gid === `fe80::${handle}` && sender.qpNumber === qpNumber, `${handle} ${qpNumber}`);
  }
});
