import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { createCmChannel, RdmaError } from "rdma-ffi";
import * as c from "rdma-ffi/c";
import { ibv_device_attr } from "rdma-ffi/structs";
import { decode, failureOf, host, labOnly, Scene, typesOf, until, withScene } from "../../support/cm.js";
import { ownObjects } from "../../support/kernel.js";

test(
  "identifiers and their channel report each event, to the end of the time-wait",
  withScene(async (scene) => {
    const channel = scene.own(createCmChannel());
    const listener = await scene.listener({ channel });
    const ofChannel = channel.events();
    const client = scene.identifier();
    const ofClient = typesOf(client.events(), "TIMEWAIT_EXIT");
    await client.resolveAddress({ host, port: listener.localAddress.port });
    await client.resolveRoute();
    scene.queuePair(client);
    const answer = client.connect({ privateData: Uint8Array.of(65) });
    const server = await listener.nextRequest();
    scene.queuePair(server);
    await Promise.all([server.accept(), answer]);
    await server.disconnect();
    assert.deepEqual(await ofClient, [
      "ADDR_RESOLVED",
      "ROUTE_RESOLVED",
      "ESTABLISHED",
      "DISCONNECTED",
      "TIMEWAIT_EXIT",
    ]);

    channel.close();
    assert.deepEqual([listener.closed, server.closed, client.closed], [true, true, false]);
    const seen = [];
    for await (const event of ofChannel) seen.push(event);
    assert.deepEqual(seen.slice(0, 3).map(({ type, identifier }) => [type, [listener, server].indexOf(identifier)]), [
      ["RDMA_CM_EVENT_CONNECT_REQUEST", 0],
      ["RDMA_CM_EVENT_ESTABLISHED", 1],
      ["RDMA_CM_EVENT_DISCONNECTED", 1],
    ]);
    assert.deepEqual([decode(seen[0].privateData), seen[0].message], ["A", "a peer asks to connect"]);
  }),
);

test(
  "migration takes along pending waits, unread events and waiting requests",
  withScene(async (scene) => {
    const [first, second] = [scene.own(createCmChannel()), scene.own(createCmChannel())];
    const listener = await scene.listener({ channel: first });
    const early = scene.identifier({ channel: first });
    await early.resolveAddress({ host, port: 1 });
    const routed = early.resolveRoute();
    // Its event is in the old channel by the time that this returns, since this thread reads none meanwhile.
    spawnSync("true");
    early.migrate(second);
    await routed;
    const client = await scene.client(listener.localAddress.port, { channel: first });
    const [requested, ofSecond] = [listener.events().next(), typesOf(second.events(), "ESTABLISHED")];
    const answer = client.connect();
    client.migrate(second);
    await requested;
    listener.migrate();
    first.close();
    assert.throws(() => client.migrate(first), { code: "ERR_CLOSED" });
    const server = scene.own(await listener.nextRequest());
    scene.queuePair(server);
    const accepted = server.accept();
    await answer;
    server.migrate(scene.own(createCmChannel()));
    await accepted;
    assert.deepEqual(await ofSecond, ["ESTABLISHED"]);
    second.close();
    await server.disconnected();
  }),
);

test(
  "a listener that migrates takes along a request that has not been read",
  withScene(async (scene) => {
    const channel = () => scene.own(createCmChannel());
    for (const [from, to] of [[channel(), channel()], [channel(), undefined], [undefined, channel()]]) {
      const listener = await scene.listener({ channel: from, address: {} });
      const answer = (await scene.client(listener.localAddress.port)).connect();
      // The request arrives while this thread reads no events.
      spawnSync("sleep", ["0.2"]);
      listener.migrate(to);
      from?.close();
      const server = scene.own(await listener.nextRequest({ signal: AbortSignal.timeout(20_000) }));
      scene.queuePair(server);
      await Promise.all([server.accept(), answer]);
      to?.close();
      assert.deepEqual([listener.closed, server.closed], [!!to, !!to]);
    }
  }),
);

test(
  "a port can be bound again as soon as its connection is closed",
  withScene(async (scene) => {
    const { client } = await scene.connection();
    const { port } = client.localAddress;
    client.close();
    await scene.identifier().bind({ port });
  }),
);

test(
  "what is made from the borrowed device outlasts every identifier",
  withScene(async (scene) => {
    const first = await scene.listener();
    const { device, protectionDomain } = first;
    const region = scene.region(first, "kept");
    first.close();
    const { client, server } = await scene.connection();
    assert.ok(client.device === device && server.protectionDomain === protectionDomain);
    const received = server.queuePair.receive(scene.region(server, 8));
    await client.queuePair.send(region);
    assert.equal(decode((await received).bytes), "kept");

    const context = device.handle;
    device.close();
    assert.deepEqual([client, server, region, protectionDomain].map(({ closed }) => closed), [true, true, true, true]);
    assert.equal(c.ibv_query_device(context, ibv_device_attr.create()), 0);
    const again = await scene.connection();
    assert.equal(again.client.device.handle, context);
    assert.equal(await scene.pass(again.client, again.server, "again"), "again");
  }),
);

test(
  "each wait ends with its signal's reason, and only a handshake closes",
  withScene(async (scene) => {
    const reason = new Error("enough");
    async function abort(id, wait) {
      const controller = new AbortController();
      const failure = failureOf(wait({ signal: controller.signal }));
      controller.abort(reason);
      assert.equal(await failure, reason);
      return id.closed;
    }
    const listener = await scene.listener();
    const { port } = listener.localAddress;
    const [fresh, resolved] = [scene.identifier(), scene.identifier()];
    await resolved.resolveAddress({ host, port });
    await assert.rejects(resolved.resolveRoute({ signal: AbortSignal.abort(reason) }), reason);
    assert.equal(resolved.state, "address-resolved");
    const { client, server } = await scene.connection(listener);
    assert.deepEqual([
      await abort(listener, (options) => listener.nextRequest(options)),
      await abort(listener, (options) => listener.requests(options).next()),
      await abort(client, (options) => client.events(options).next()),
      await abort(server, (options) => server.disconnected(options)),
      await abort(client, (options) => client.disconnect(options)),
    ], Array(5).fill(false));
    await server.disconnected();

    const asking = await scene.request(listener);
    scene.queuePair(asking.server);
    const routed = await scene.client(port);
    assert.deepEqual([
      await abort(fresh, (options) => fresh.resolveAddress({ host, port, ...options })),
      await abort(resolved, (options) => resolved.resolveRoute(options)),
      await abort(asking.server, (options) => asking.server.accept(options)),
      await abort(routed, (options) => routed.connect(options)),
    ], Array(4).fill(true));
  }),
);

test(
  "closing a queue pair disconnects, and closing a listener ends its loop",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const { client, server } = await scene.connection(listener);
    client.queuePair.close();
    await Promise.all([client.disconnected(), server.disconnected()]);
    const [next, loop] = [failureOf(listener.nextRequest()), listener.requests().next()];
    listener.close();
    assert.deepEqual([(await next).code, (await loop).done], ["ERR_CLOSED", true]);
    assert.throws(() => listener.handle, { code: "ERR_CLOSED" });
    assert.equal(listener.localAddress.host, host);
  }),
);

test(
  "a multicast membership ends with its queue pair, and a group is joined once",
  withScene(async (scene) => {
    const id = scene.identifier({ portSpace: "udp" });
    await id.bind({ host });
    const group = { host: "239.1.2.3" };
    await assert.rejects(id.joinMulticast(group), /createQueuePair\(\) first/);
    await assert.rejects(id.joinMulticast({ host }), /must be a multicast address/);
    scene.queuePair(id);
    const controller = new AbortController();
    const aborted = failureOf(id.joinMulticast({ ...group, signal: controller.signal }));
    controller.abort();
    assert.equal(await aborted, controller.signal.reason);
    const membership = await id.joinMulticast(group);
    assert.deepEqual([membership.host, membership.destination.qpNumber], ["239.1.2.3", 0xffffff]);
    await assert.rejects(id.joinMulticast({ host: "::ffff:239.1.2.3" }), { code: "EADDRINUSE" });
    if (!labOnly.skip) await assert.rejects(id.joinMulticast({ host: "ff05::1:3" }), /IPv4 group \(EOPNOTSUPP\)/);
    const pending = failureOf(id.joinMulticast({ host: "239.1.2.4" }));
    id.queuePair.close();
    assert.deepEqual([membership.closed, membership.destination.addressHandle.closed], [true, true]);
    assert.equal((await pending).code, "ERR_CLOSED");
  }),
);

/** Takes a connection to one of five stages, with waits pending and events unread, and closes it in a random order. */
async function closeAtRandom(seed) {
  let state = seed * 2654435761;
  const random = (count) => ((state = Math.imul(state, 1664525) + 1013904223) >>> 8) % count;
  const [scene, waits, stage] = [new Scene(), [], seed % 5];
  const wait = (promise) => waits.push(promise.catch((error) => assert.ok(error instanceof RdmaError, error)));
  const channel = createCmChannel();
  const listener = await scene.listener({ channel });
  const client = await scene.client(listener.localAddress.port, random(2) ? { channel } : {});
  const open = [channel, listener, client, client.device, client.protectionDomain, client.queuePair.sendCq];
  wait(client.queuePair.receive(scene.region(client, 8)));
  wait(typesOf(client.events()));
  const answer = client.connect();
  wait(answer);
  if (stage > 0) {
    const server = await listener.nextRequest();
    open.push(server, scene.queuePair(server));
    const accepted = stage > 1 ? server.accept() : Promise.resolve();
    wait(accepted);
    if (stage > 2) {
      await Promise.all([answer, accepted]);
      wait(server.disconnected());
      wait(server.queuePair.send(null));
    }
    if (stage > 3) wait(client.disconnect());
  }
  wait(listener.nextRequest());
  while (open.length > 0) {
    open.splice(random(open.length), 1)[0].close();
    if (random(2)) await new Promise((resolve) => setTimeout(resolve, 1));
  }
  await Promise.all(waits);
}

test(
  "any order of closing, at any stage, settles every wait and leaves nothing",
  withScene(async (scene) => {
    (await scene.listener()).device.close();
    const [before, descriptors] = [await ownObjects(), readdirSync("/proc/self/fd").length];
    for (let seed = 0; seed < Number(process.env.CLOSING_ORDERS ?? 15); seed++) await closeAtRandom(seed);
    assert.ok(readdirSync("/proc/self/fd").length <= descriptors);
    // A closed connection stays until its peer has answered, so `before` may count some of an earlier test's too.
    const [patience, left] = [AbortSignal.timeout(20_000), async () => (await ownObjects()).cm_id - before.cm_id];
    await until(async () => await left() <= 0 || patience.aborted);
    assert.ok(await left() <= 0, `${await left()} identifiers are left`);
    assert.equal((await ownObjects()).qp, before.qp);
  }),
);
