// Memory that a listener registers once for all of its clients.
import assert from "node:assert/strict";
import process from "node:process";
import test from "node:test";
import { listen } from "rdma-ffi";
import { host, pinned, serve } from "../../support/connections.js";

const sharing = (t, more) => {
  const bytes = new Uint8Array(1 << 20).fill(7);
  return serve(t, { shared: { table: { bytes, remoteRead: true } }, ...more });
};

async function read(client, remote) {
  const local = client.allocate(4, { readTarget: true });
  await client.read(local, remote);
  return [...local.bytes];
}

test("every client reads one registration, which lasts as long as the listener or a connection", async (t) => {
  const { listener, dial } = await sharing(t);
  const before = pinned();
  const pairs = [await dial(), await dial(), await dial()];
  const { table } = pairs[0].server.shared;
  // The stand-in pins nothing.
  if (!process.env.STAND_IN_FABRIC) assert.ok(pinned() - before < table.length, `${pinned() - before} bytes more`);
  for (const { client, server } of pairs) {
    assert.equal(server.shared.table, table);
    assert.deepEqual(await read(client, table.remote), [7, 7, 7, 7]);
  }
  assert.deepEqual(pairs[0].client.shared, {});

  const forged = { ...table.remote.toJSON(), access: { remoteWrite: true } };
  const { client } = pairs[0];
  await assert.rejects(client.write(client.allocate(4), new table.remote.constructor(forged)));
  assert.equal(table.bytes[0], 7);

  const own = pairs[1].server.allocate(8);
  listener.close();
  await pairs[0].server.close().catch(() => {});
  await pairs[1].server.close();
  assert.equal(own.closed, true);
  assert.deepEqual(await read(pairs[2].client, table.remote), [7, 7, 7, 7]);
  await pairs[2].server.close();
  assert.equal(table.closed, true);
});

test("what is exposed to one client is out of another's reach", async (t) => {
  const { dial } = await sharing(t);
  const [a, b] = [await dial(), await dial()];
  for (const access of ["remoteRead", "remoteWrite", "remoteAtomic"]) {
    const refusal = { name: "TypeError", message: new RegExp(`^${access} would open this memory to every client`) };
    assert.throws(() => a.server.allocate(8, { [access]: true }), refusal);
    assert.throws(() => a.server.register(new Uint8Array(8), { [access]: true }), refusal);
  }
  await assert.rejects(a.server.expose(a.server.allocate(8), { remoteRead: true }), /bindWindows/);
  const region = a.server.register(Uint8Array.of(1, 2, 3, 4, 5, 6), { bindWindows: true });
  const remote = await a.server.expose(region, { offset: 2, remoteRead: true });
  assert.deepEqual(await read(a.client, remote), [3, 4, 5, 6]);
  await assert.rejects(read(b.client, remote), { code: "IBV_WC_REM_ACCESS_ERR" });
  assert.deepEqual(await read(a.client, remote), [3, 4, 5, 6]);
  await a.server.close();
  assert.equal(region.closed, true);
});

test("isolateClients: false gives that up, and does nothing without shared memory", async (t) => {
  for (const shares of [true, false]) {
    const { dial } = await (shares ? sharing : serve)(t, { isolateClients: false });
    const [a, b] = [await dial(), await dial()];
    const reading = read(b.client, a.server.register(Uint8Array.of(1, 2, 3, 4), { remoteRead: true }).remote);
    if (shares) assert.deepEqual(await reading, [1, 2, 3, 4]);
    else await assert.rejects(reading, { code: "IBV_WC_REM_ACCESS_ERR" });
  }
});

test("a listener on every address registers when a client comes, and refuses bad memory at once", async (t) => {
  const { dial } = await sharing(t, { host: undefined });
  const { client, server } = await dial();
  assert.deepEqual(await read(client, server.shared.table.remote), [7, 7, 7, 7]);
  const bytes = new Uint8Array(8);
  for (const where of [host, undefined]) {
    const refused = (shared, message) => assert.rejects(listen({ host: where, shared }), { message });
    await refused(bytes, /shared must be an object such as/);
    await refused({ table: bytes }, /shared.table must be an object such as/);
    await refused({ table: { bytes: "text" } }, /bytes must be/);
    await refused({ table: { bytes, remoteReed: true } }, /remoteReed/);
    await refused({ table: { bytes, remoteRead: 1 } }, /remoteRead must be true or false/);
  }
});
