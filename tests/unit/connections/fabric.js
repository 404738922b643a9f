/** A pair of links in memory, on which a test decides when each frame arrives and each send completes. */
import assert from "node:assert/strict";
import { MAX_RECEIVES, MAX_SENDS } from "#source/lib/connections/protocol/link";
import { Pool } from "#source/lib/connections/protocol/pool";

export class MemoryLink {
  /** The protocol that runs on it. */
  protocol;
  /** @type {MemoryLink} */
  peer;
  receives = [];
  /** Sends that have not reached the peer. */
  travelling = [];
  /** Sends that have, and whose completion has not been reported. */
  arrived = 0;
  /** The lengths of the receives that have been filled and not reported. */
  filled = [];
  /** Every frame that was sent, if this is set to an array. */
  log;
  pinned = 0;
  maxFrame = Infinity;
  spareAllowed = true;
  /** Whether it is woken by every completion, as a connection that is closing is. */
  closing = false;
  #uncommitted = { receives: [], sends: [] };

  createPool(count, size) {
    const bytes = new Uint8Array(count * size);
    this.pinned += bytes.length;
    const close = () => {
      assert.ok(!this.receives.some(({ pool }) => pool.memory === memory), "a pool closed under a posted receive");
      assert.ok(!this.travelling.some(({ slot }) => slot?.pool.memory === memory), "a pool closed under a send");
      this.pinned -= bytes.length;
    };
    const memory = { bytes, lendable: bytes, close };
    return new Pool(memory, count, size);
  }

  createSparePool(count, size) {
    return this.spareAllowed ? this.createPool(count, size) : undefined;
  }

  postReceive(slot) {
    this.#uncommitted.receives.push(slot);
  }

  postSend(slot, length) {
    this.#uncommitted.sends.push({ slot, length });
    this.log?.push(slot?.bytes.slice(0, length) ?? new Uint8Array(0));
  }

  commit() {
    this.receives.push(...this.#uncommitted.receives.splice(0));
    this.travelling.push(...this.#uncommitted.sends.splice(0));
    assert.ok(this.receives.length + this.filled.length <= MAX_RECEIVES, "the receive queue overflowed");
    assert.ok(this.travelling.length + this.arrived <= MAX_SENDS, "the send queue overflowed");
  }

  /** Puts `frame` in the oldest receive, as the device would. */
  fill(frame) {
    const slot = this.receives.shift();
    assert.ok(slot, "a frame found no receive, and would have needed an RNR retry");
    assert.ok(frame.length <= slot.bytes.length, "a frame was longer than its receive");
    slot.bytes.set(frame);
    this.filled.push(frame.length);
  }

  /** Carries up to `count` frames to the peer, and returns how many. Only now are their bytes read. */
  carry(count = Infinity) {
    const sends = this.travelling.splice(0, count);
    for (const { slot, length } of sends) this.peer?.fill(slot?.bytes.subarray(0, length) ?? []);
    this.arrived += sends.length;
    return sends.length;
  }

  /** Reports up to `count` completions of each kind, and returns how many. */
  complete(count = Infinity) {
    const lengths = this.filled.splice(0, count);
    const sent = Math.min(count, this.arrived);
    for (const length of lengths) this.protocol.received(length);
    for (let i = 0; i < sent; i++) this.protocol.sent();
    this.arrived -= sent;
    this.protocol.flush();
    return lengths.length + sent;
  }
}

/** Runs both links until nothing moves. Fails if they never fall silent. */
export function settle(...links) {
  for (let round = 0; round < 100_000; round++) {
    let moved = 0;
    for (const link of links) {
      link.protocol.inbox.evacuate();
      link.protocol.flush();
      moved += link.carry();
      // A side that says it waits only for its peer is not woken by its own completions.
      if (!link.protocol.awaitsOnlyPeer || link.filled.length > 0 || link.closing) moved += link.complete();
    }
    if (moved === 0) return;
  }
  assert.fail("the two sides never fell silent");
}
