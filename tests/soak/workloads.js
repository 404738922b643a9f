/**
 * What the two ends of a connection do. Both get the same random numbers, so each knows every byte that should come.
 * `check(bytes, index, length)` verifies and counts them.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { RemoteRegion } from "rdma-ffi";
import { payload } from "../support/payload.js";

const lengthsOf = (random, count, bounds) => Array.from({ length: count }, () => random(bounds[random(bounds.length)]));

export const workloads = {
  /** Messages both ways at once. A reader now and then stalls for long enough that buffers shrink, and grow again. */
  async messages({ connection, random, client, check }) {
    const bounds = [1, 100, 100, 10_000, 70_000, 70_000, 400_000];
    const plans = [0, 1].map(() => ({ lengths: lengthsOf(random, 1 + random(60), bounds), stall: random(100) }));
    const [outgoing, incoming] = client ? plans : plans.toReversed();
    const sending = async () => {
      for (const [index, length] of outgoing.lengths.entries()) await connection.send(payload(index, length));
      await connection.end();
    };
    const receiving = async () => {
      for (const [index, length] of incoming.lengths.entries()) {
        if (index === incoming.stall) await sleep(3000);
        check(await (index % 3 === 0 ? connection.borrow() : connection.receive()), index, length);
      }
      assert.equal(await connection.receive(), null);
    };
    await Promise.all([sending(), receiving()]);
  },

  /** Messages from regions, both ways at once: most into a region, some into an array, and some with a reader late. */
  async regions({ connection, random, client, check }) {
    const SIZE = 300_000;
    const plans = [0, 1].map(() => lengthsOf(random, 1 + random(12), [100, 70_000, SIZE, SIZE, SIZE]));
    const [outgoing, incoming] = client ? plans : plans.toReversed();
    const [region, into] = [connection.allocate(SIZE), connection.allocate(SIZE)];
    const sending = async () => {
      for (const [index, length] of outgoing.entries()) {
        const bytes = payload(index, length);
        const head = Math.min(length, index % 2 * 13);
        region.bytes.set(bytes);
        await connection.send([bytes.subarray(0, head), { region, offset: head, length: length - head }]);
        region.bytes.fill(0);
      }
      await connection.end();
    };
    const receiving = async () => {
      for (const [index, length] of incoming.entries()) {
        if (index % 7 === 6) await sleep(50);
        check(await connection.receive({ into: index % 5 === 4 ? new Uint8Array(SIZE) : into }), index, length);
      }
      assert.equal(await connection.receive({ into }), null);
    };
    await Promise.all([sending(), receiving()]);
  },

  /** A stream that the server pipes back. */
  async streams({ connection, random, client, check }) {
    if (!client) return await connection.readable.pipeTo(connection.writable, { preventCancel: true });
    const [index, length] = [random(1000), random(1_500_000)];
    const writing = async () => {
      const writer = connection.writable.getWriter();
      await writer.write(payload(index, length));
      await writer.close();
    };
    const reading = async () => {
      const chunks = [];
      for await (const chunk of connection.readable) chunks.push(chunk);
      check(Buffer.concat(chunks), index, length);
    };
    await Promise.all([writing(), reading()]);
  },

  /** Writes that are read back and counted with an atomic. The server checks what they leave. */
  async "one-sided"({ connection, random, client, check }) {
    const lengths = lengthsOf(random, 1 + random(12), [100, 100_000]);
    if (!client) {
      const { bytes, remote } = connection.allocate(100_008, {
        remoteRead: true,
        remoteWrite: true,
        remoteAtomic: true,
      });
      await connection.send(Buffer.from(JSON.stringify(remote)));
      assert.equal(await connection.receive(), null);
      assert.equal(new BigUint64Array(bytes.buffer, bytes.byteOffset, 1)[0], BigInt(lengths.length));
      return check(bytes.subarray(8, 8 + lengths.at(-1)), lengths.length - 1, lengths.at(-1));
    }
    const remote = new RemoteRegion(JSON.parse(Buffer.from(await connection.receive())));
    const local = connection.allocate(100_000);
    for (const [index, length] of lengths.entries()) {
      local.bytes.set(payload(index, length));
      await connection.write(local, remote, { length, remoteOffset: 8 });
      local.bytes.fill(0);
      await connection.read(local, remote, { length, remoteOffset: 8 });
      check(local.bytes.subarray(0, length), index, length);
      assert.equal(await connection.fetchAdd(remote, 1), BigInt(index));
    }
  },

  /** One message, with the close right behind it. */
  async brief({ connection, random, client, check }) {
    const length = random(20_000);
    if (client) return await connection.send(payload(0, length));
    check(await connection.receive(), 0, length);
    assert.equal(await connection.receive(), null);
  },

  /**
   * Plain SENDs, which the server echoes. Their end says nothing of whether the peer closed or was killed. Each is one
   * packet, since Soft-RoCE can repeat a longer one wrongly.
   */
  async plain({ connection, random, client, check }) {
    for (const [index, length] of lengthsOf(random, 1 + random(30), [100, 4097]).entries()) {
      if (client) await connection.send(payload(index, length));
      const message = await connection.receive();
      if (message === null) throw Object.assign(new Error("the peer left"), { code: "early end without framing" });
      check(message, index, length);
      if (!client) await connection.send(message);
    }
    if (!client) assert.equal(await connection.receive(), null);
  },
};
