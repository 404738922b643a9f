/** A pair of links in memory, on which a test decides when each frame arrives and each send completes. */
import assert from "node:assert/strict";
import { Reader } from "#source/lib/connections/protocol/inbox";
import { MAX_RECEIVES, MAX_SENDS } from "#source/lib/connections/protocol/link";
import { MAX_CHUNKS } from "#source/lib/connections/wire/records";

/** A region of the program's that holds `bytes`, as a part of a message or a place for one. */
export function region(bytes) {
  return { bytes, length: bytes.length, offset: 0, memory: { bytes, lendable: bytes, foreign: true, closed: false } };
}

export const span = (bytes) => ({ bytes, length: bytes.length, offset: 0, memory: null });

const SHORT = { bytes: new Uint8Array(128) };
SHORT.view = new DataView(SHORT.bytes.buffer);

/** Asks for a message as a connection does, without the flush that follows. */
export function ask({ inbox }, { borrows = false, into = null, signal } = {}) {
  const reader = new Reader(borrows, into);
  inbox.serve(reader, signal);
  return reader.promise;
}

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
  /** The bytes that went from a region of the program's into one. */
  uncopied = 0;
  pinned = 0;
  maxSend = 1 << 29;
  maxShort = 128;
  short = SHORT;
  spareAllowed = true;
  posted = 0;
  completed = 0;
  #uncommitted = { receives: [], sends: [] };

  get delivered() {
    return this.completed;
  }

  get sendRoom() {
    return MAX_SENDS - (this.posted - this.completed);
  }

  /** Whether the device has a request that names `memory`. */
  uses(memory) {
    return [...this.receives, ...this.travelling].some((request) => request.memory === memory && request.bytes.length);
  }

  allocate(length) {
    const bytes = new Uint8Array(length);
    this.pinned += length;
    const close = () => {
      assert.ok(!this.uses(memory), "memory was closed under a request");
      this.pinned -= length;
    };
    const memory = { bytes, lendable: bytes, view: new DataView(bytes.buffer), close };
    return memory;
  }

  allocateSpare(length) {
    return this.spareAllowed ? this.allocate(length) : undefined;
  }

  canUse(memory) {
    return !memory.closed;
  }

  #request(memory, offset, length) {
    assert.ok(offset >= 0 && offset + length <= memory.bytes.length, "a request passed the end of its memory");
    return { memory, bytes: memory.bytes.subarray(offset, offset + length) };
  }

  postReceive(memory, offset, length) {
    this.#uncommitted.receives.push(this.#request(memory, offset, length));
  }

  postSend(memory, offset, length) {
    assert.ok(++this.posted - this.completed <= MAX_SENDS, "the send queue overflowed");
    this.#uncommitted.sends.push(this.#request(memory, offset, length));
    this.log?.push(memory.bytes.slice(offset, offset + length));
  }

  commit() {
    this.receives.push(...this.#uncommitted.receives.splice(0));
    this.travelling.push(...this.#uncommitted.sends.splice(0));
    assert.ok(this.receives.length + this.filled.length <= MAX_RECEIVES + MAX_CHUNKS, "the receive queue overflowed");
  }

  sendShort(length) {
    assert.ok(length <= this.maxShort, "a short frame was too long");
    assert.deepEqual(this.#uncommitted, { receives: [], sends: [] });
    this.postSend({ bytes: this.short.bytes.slice(0, length) }, 0, length);
    this.commit();
  }

  /** Puts `frame` in the oldest receive, as the device would, and gives that. */
  fill(frame) {
    const receive = this.receives.shift();
    assert.ok(receive, "a frame found no receive, and would have needed an RNR retry");
    assert.ok(frame.length <= receive.bytes.length, "a frame was longer than its receive");
    receive.bytes.set(frame);
    this.filled.push(frame.length);
    return receive;
  }

  /** Carries up to `count` frames to the peer, and returns how many. Only now are their bytes read. */
  carry(count = Infinity) {
    const sends = this.travelling.splice(0, count);
    for (const { memory, bytes } of sends) {
      if (this.peer?.fill(bytes).memory.foreign && memory.foreign) this.uncopied += bytes.length;
    }
    this.arrived += sends.length;
    return sends.length;
  }

  /** Reports up to `count` completions of each kind, and returns how many. */
  complete(count = Infinity) {
    const lengths = this.filled.splice(0, count);
    const sent = Math.min(count, this.arrived);
    for (const length of lengths) this.protocol.received(length);
    this.completed += sent;
    this.arrived -= sent;
    if (lengths.length > 0 || this.protocol.awaitsSends) this.protocol.flush();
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
      moved += link.carry() + link.complete() + link.travelling.length;
    }
    if (moved === 0 && links.every(({ protocol }) => protocol.inbox.held <= 1)) return;
  }
  assert.fail("the two sides never fell silent");
}
