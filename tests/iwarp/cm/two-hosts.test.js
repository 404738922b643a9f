import assert from "node:assert/strict";
import { once } from "node:events";
import net from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { CmError, connect, listen, RemoteRegion } from "rdma-ffi";
import { command, decode, failureOf, host, host6, linkLocal, until, withScene } from "../../support/cm.js";

// The first host listens, and the second connects. They keep in step over TCP.
const [serving, peer] = [process.env.RDMA_LAB_HOST === "1", process.env.RDMA_LAB_PEER];
const PORT = 7477;
let socket, lines;

/** Resolves once the other host has come this far too, with the value that it brought. */
async function meet(value = null) {
  socket.write(JSON.stringify(value) + "\n");
  return JSON.parse((await lines.next()).value);
}

before(async () => {
  if (serving) {
    const server = net.createServer().listen(PORT);
    [socket] = await once(server, "connection");
    server.close();
  } else await until(() => once(socket = net.connect(PORT, peer), "connect").catch(() => false));
  lines = createInterface({ input: socket })[Symbol.asyncIterator]();
});

after(() => meet().finally(() => socket.end()));

/** A test with one part for each host. The server's gets a listener on every address, and the client's its port. */
function both(name, server, client) {
  test(
    name,
    withScene(async (scene) => {
      const listener = serving ? await scene.listener({ address: {} }) : undefined;
      const port = await meet(listener?.localAddress.port);
      const next = async () => {
        const id = scene.own(await listener.nextRequest());
        scene.queuePair(id);
        return id;
      };
      const dial = (host = peer) => scene.client(port, { address: { host } });
      await (serving ? server({ scene, listener, next }) : client({ scene, port, dial }));
      await meet();
    }),
  );
}

const filled = (length) => Uint8Array.from({ length }, (_, index) => index + 1);
const tooLong = { name: "RangeError", message: /is 252 bytes, .* at most 251 / };

both(
  "a listener on every address takes IPv4, IPv6 and link-local peers on one port",
  async ({ scene, listener, next }) => {
    await meet([host, host6, linkLocal]);
    for (const [address, family] of [[host, 4], [host6, 6], [linkLocal, 6]]) {
      const id = await next();
      assert.deepEqual(id.localAddress, { host: address, port: listener.localAddress.port, family });
      const [{ bytes }] = await Promise.all([id.queuePair.receive(scene.region(id, 64)), id.accept()]);
      assert.equal(decode(bytes), address);
    }
  },
  async ({ scene, dial }) => {
    for (const address of await meet()) {
      const id = await dial(address);
      await id.connect();
      await id.queuePair.send(scene.region(id, address));
    }
  },
);

test("the README's listener takes an IPv4 client", async () => {
  const listener = serving ? await listen({ port: PORT + 1 }) : undefined;
  await meet();
  const connection = await (serving ? listener.accept() : connect({ host: peer, port: PORT + 1 }));
  assert.deepEqual([connection.remoteAddress.host, connection.remoteAddress.family], [peer, 4]);
  await meet();
  connection.abort();
  listener?.close();
});

both("private data arrives unpadded up to 251 bytes, and more is refused", async ({ next }) => {
  const id = await next();
  assert.deepEqual(id.peer.privateData, filled(251));
  await assert.rejects(id.accept({ privateData: filled(252) }), tooLong);
  await id.accept({ privateData: filled(251) });
  const second = await next();
  assert.deepEqual(second.peer.privateData, filled(3));
  assert.throws(() => second.reject({ privateData: filled(252) }), tooLong);
  second.reject({ privateData: filled(251) });
}, async ({ dial }) => {
  const id = await dial();
  await assert.rejects(id.connect({ privateData: filled(252) }), tooLong);
  assert.deepEqual((await id.connect({ privateData: filled(251) })).privateData, filled(251));
  const { code, privateData } = await failureOf((await dial()).connect({ privateData: filled(3) }));
  assert.deepEqual([code, privateData], ["ERR_REJECTED", filled(251)]);
});

both("a rejection with no reason differs from a port where nothing listens", async ({ listener, next }) => {
  (await next()).reject();
  (await next()).close();
  listener.close();
  await meet();
}, async ({ dial }) => {
  const silent = { code: "ERR_REJECTED", message: /gave no reason/ };
  await assert.rejects((await dial()).connect(), silent);
  await assert.rejects((await dial()).connect(), silent);
  await meet();
  const error = await failureOf((await dial()).connect());
  assert.ok(error instanceof CmError);
  assert.match(error.message, /nothing listens at .* \(ECONNREFUSED\)$/);
});

/** Checks the read depths that `id` has been told, and that it can read just when it may. */
async function readsAsAgreed(scene, id, depths) {
  const source = scene.region(id, "data", { remoteRead: true });
  const remote = await meet(source.remote);
  const target = scene.region(id, 4, { readTarget: true });
  assert.deepEqual([id.peer.initiatorDepth, id.peer.responderResources], depths);
  const reads = Promise.all([1, 2, 3].map(() => id.queuePair.read(target, new RemoteRegion(remote))));
  if (depths[0] === 0) await assert.rejects(reads, /responderResources/);
  else await reads.then(() => assert.equal(decode(target.bytes), "data"));
  await meet();
}

const OFFERS = [[2, 1], [4, 0], [0, 4]];

both("an acceptance is held to the offered read depths, and with none a read is refused", async ({ scene, next }) => {
  for (const [initiated, served] of OFFERS) {
    const id = await next();
    await id.accept({ initiatorDepth: 16, responderResources: 16 });
    await readsAsAgreed(scene, id, [served, initiated]);
  }
}, async ({ scene, dial }) => {
  for (const [initiatorDepth, responderResources] of OFFERS) {
    const id = await dial();
    await id.connect({ initiatorDepth, responderResources });
    await readsAsAgreed(scene, id, [initiatorDepth, responderResources]);
  }
});

const ENDINGS = [(id) => id.disconnect(), (id) => id.close(), (id) => id.queuePair.close()];

/** Ends a connection in each way, or hears the other side do so. */
async function endEach(scene, connected) {
  for (const serverEnds of [false, true]) {
    for (const end of ENDINGS) {
      const id = await connected();
      const flushed = failureOf(id.queuePair.receive(scene.region(id, 8)));
      await meet();
      if (serverEnds === serving) await end(id);
      else {
        await id.disconnected();
        assert.equal((await flushed).code, "IBV_WC_WR_FLUSH_ERR");
      }
    }
  }
  // Nothing that was closed stays behind in the kernel.
  scene.close();
  await until(async () => !/ ps TCP /.test(await command("rdma resource show cm_id")));
}

both(
  "either side hears when the other disconnects or closes",
  ({ scene, next }) => endEach(scene, () => next().then((id) => id.accept().then(() => id))),
  ({ scene, dial }) => endEach(scene, () => dial().then((id) => id.connect().then(() => id))),
);

both("answering a client that has given up says so", async ({ next }) => {
  const ids = [await next(), await next()];
  await meet();
  await meet();
  await until(async () => !/ESTAB|CLOSE-WAIT/.test(await command(`ss -tn sport ${ids[0].localAddress.port}`)));
  await assert.rejects(ids[0].accept(), { code: "ECONNRESET", message: /gave up/ });
  ids[1].reject();
}, async ({ port }) => {
  // These are iWARP requests on plain sockets: closing an identifier would wait 10 s for the answer.
  const sockets = [0, 1].map(() => net.connect(port, peer));
  for (const socket of sockets) socket.write("MPA ID Req Frame\x00\x01\x00\x00");
  await meet();
  for (const socket of sockets) socket.destroy();
  await meet();
});

test(
  "a port that TCP has, and a datagram queue pair, are refused with the cause",
  withScene(async (scene) => {
    for (const [taken, address] of [["0.0.0.0", {}], ["::", {}], [host, { host }]]) {
      const server = scene.own(net.createServer().listen({ host: taken, port: 0, ipv6Only: true }));
      await once(server, "listening");
      await assert.rejects(scene.listener({ address: { ...address, port: server.address().port } }), {
        code: "EADDRINUSE",
        message: /^rdma_listen: a TCP socket has port/,
      });
    }
    const id = scene.identifier({ portSpace: "udp" });
    await id.bind({ host });
    assert.throws(() => scene.queuePair(id), { code: "EOPNOTSUPP", message: /only rc/ });
  }),
);
