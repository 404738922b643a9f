import assert from "node:assert/strict";
import { test } from "node:test";
import { CmError, openDevice, RdmaError } from "rdma-ffi";
import { decode, encode, failureOf, host, labOnly, withScene } from "../../support/cm.js";

const filled = (length) => Uint8Array.from({ length }, (_, index) => index + 1);

test(
  "a client resolves, connects, exchanges messages and disconnects",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const { port } = listener.localAddress;
    const client = scene.identifier();
    const states = [client.state];
    const step = async (promise) => (await promise, states.push(client.state));
    await step(client.resolveAddress({ host, port }));
    await step(client.resolveRoute());
    scene.queuePair(client);
    const answer = client.connect({ privateData: encode("hello") });
    states.push(client.state);

    const server = scene.own(await listener.nextRequest());
    assert.equal(server.state, "requested");
    assert.equal(decode(server.peer.privateData), "hello");
    assert.equal(server.peer.qpNumber, client.queuePair.number);
    assert.deepEqual([server.remoteAddress, server.localAddress], [client.localAddress, { host, port, family: 4 }]);
    assert.equal(server.route.remoteGid, client.route.localGid);
    assert.equal(client.route.mtu, client.device.queryPort(client.devicePort).mtu);
    scene.queuePair(server);
    await step(Promise.all([server.accept({ privateData: encode("welcome") }), answer]));
    assert.equal(decode((await answer).privateData), "welcome");
    assert.equal(client.peer.qpNumber, server.queuePair.number);
    assert.equal(await scene.pass(client, server, "ping"), "ping");
    assert.equal(await scene.pass(server, client, "pong"), "pong");

    const flushed = [client, server].map((id) => failureOf(id.queuePair.receive(scene.region(id, 8))));
    await step(Promise.all([client.disconnect(), server.disconnected()]));
    assert.deepEqual(states, ["idle", "address-resolved", "route-resolved", "connecting", "connected", "disconnected"]);
    assert.deepEqual((await Promise.all(flushed)).map(({ code, cause }) => [code, cause.code]), [
      ["IBV_WC_WR_FLUSH_ERR", "ENOTCONN"],
      ["IBV_WC_WR_FLUSH_ERR", "ECONNRESET"],
    ]);
    await Promise.all([client.disconnect(), server.disconnect(), client.disconnected()]);
  }),
);

test(
  "reads and atomics work with the default depths, and given depths are kept",
  withScene(async (scene) => {
    const { client, server } = await scene.connection();
    const shared = scene.region(server, "8 bytes.", { remoteRead: true, remoteAtomic: true });
    const copy = scene.region(client, 8);
    if (!labOnly.skip) assert.deepEqual([client, server].map((id) => id.queuePair.query().retryCount), [6, 6]);
    await client.queuePair.read(copy, shared.remote);
    assert.equal(decode(copy.bytes), "8 bytes.");
    await client.queuePair.fetchAdd(shared.remote, 1);
    assert.equal(decode(shared.bytes), "9 bytes.");

    const connect = { initiatorDepth: 2, responderResources: 4, retryCount: 3, rnrRetryCount: 5, ackTimeoutCode: 15 };
    const other = await scene.connection(undefined, { connect, accept: { rnrTimerCode: 3, ackTimeoutCode: 16 } });
    assert.deepEqual([other.server.peer.initiatorDepth, other.server.peer.responderResources], [4, 2]);
    const read = ({ queuePair }) => {
      const { initiatorDepth, responderResources, retryCount, rnrRetryCount, rnrTimerCode, ackTimeoutCode } = queuePair
        .query();
      return [initiatorDepth, responderResources, retryCount, rnrRetryCount, rnrTimerCode, ackTimeoutCode];
    };
    assert.deepEqual([read(other.client), read(other.server)], [[2, 4, 3, 7, 12, 15], [4, 2, 3, 5, 3, 16]]);
  }),
);

test(
  "an acceptance is held to the read depths that the client offers, and with none a read is refused",
  withScene(async (scene) => {
    const accept = { initiatorDepth: 16, responderResources: 16 };
    const depths = ({ queuePair }) => [queuePair.query().initiatorDepth, queuePair.query().responderResources];
    const read = (from, to) =>
      from.queuePair.read(scene.region(from, 4), scene.region(to, "data", { remoteRead: true }).remote);
    const one = await scene.connection(undefined, { connect: { initiatorDepth: 2, responderResources: 1 }, accept });
    assert.deepEqual([depths(one.client), depths(one.server)], [[2, 1], [1, 2]]);
    await Promise.all([1, 2, 3].map(() => read(one.server, one.client)));

    const none = await scene.connection(undefined, { connect: { responderResources: 0 }, accept });
    await assert.rejects(read(none.server, none.client), /responderResources/);
    await read(none.client, none.server);
    const unserved = await scene.connection(undefined, { accept: { responderResources: 0 } });
    await assert.rejects(read(unserved.client, unserved.server), /responderResources/);
    assert.equal(await scene.pass(unserved.client, unserved.server, "still works"), "still works");
  }),
);

test(
  "a queue pair that the device refuses is not blamed on memory",
  withScene(async (scene) => {
    const client = await scene.client(1);
    client.queuePair.close();
    assert.throws(() => scene.queuePair(client, { maxInline: 60000 }), { code: "EINVAL", message: /maxInline/ });
  }),
);

test(
  "a send that comes before its receive is retried, on a short timer",
  withScene(async (scene) => {
    const { client, server } = await scene.connection();
    for (const [from, to] of [[client, server], [server, client]]) {
      const { rnrRetryCount, rnrTimerCode } = to.queuePair.query();
      assert.deepEqual({ rnrRetryCount, rnrTimerCode }, { rnrRetryCount: 7, rnrTimerCode: 12 });
      const sent = from.queuePair.send(scene.region(from, "early"));
      await new Promise((resolve) => setTimeout(resolve, 30));
      assert.equal(decode((await to.queuePair.receive(scene.region(to, 8))).bytes), "early");
      await sent;
    }
  }),
);

test(
  "private data arrives whole at each limit, and is refused past it",
  withScene(async (scene) => {
    for (const [portSpace, request, acceptance, rejection] of [["tcp", 56, 196, 148], ["udp", 180, 136, 136]]) {
      const listener = await scene.listener({ portSpace });
      const tooLong = (limit) => ({
        name: "RangeError",
        message: RegExp(`is ${limit + 1} bytes, .* at most ${limit} `),
      });
      const client = await scene.client(listener.localAddress.port, { portSpace });
      await assert.rejects(client.connect({ privateData: filled(request + 1) }), tooLong(request));
      await assert.rejects(client.connect({ privateData: "text" }), /privateData must be a Uint8Array/);
      const answer = client.connect({ privateData: filled(request) });
      const server = scene.own(await listener.nextRequest());
      assert.deepEqual(server.peer.privateData, filled(request));
      scene.queuePair(server);
      await assert.rejects(server.accept({ privateData: filled(acceptance + 1) }), tooLong(acceptance));
      await server.accept({ privateData: filled(acceptance) });
      assert.deepEqual((await answer).privateData, filled(acceptance));

      const second = await scene.request(listener, { connect: { privateData: filled(9).subarray(6) } });
      assert.deepEqual([...second.server.peer.privateData], [7, 8, 9, ...Array(request - 3).fill(0)]);
      assert.throws(() => second.server.reject({ privateData: filled(rejection + 1) }), tooLong(rejection));
      second.server.reject({ privateData: filled(rejection) });
      const { code, privateData } = await failureOf(second.answer);
      assert.deepEqual([code, privateData], ["ERR_REJECTED", filled(rejection)]);
    }
  }),
);

test(
  "a rejection carries the peer's reason, and differs from a refusal",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const { client, answer, server } = await scene.request(listener);
    const receive = failureOf(client.queuePair.receive(scene.region(client, 8)));
    server.reject({ privateData: encode("too busy") });
    const error = await failureOf(answer);
    assert.ok(error instanceof CmError && error instanceof RdmaError);
    assert.deepEqual([error.code, error.event, error.status], ["ERR_REJECTED", "RDMA_CM_EVENT_REJECTED", 28]);
    assert.match(error.message, /rejected the request: "too busy"/);
    assert.equal((await receive).cause, error);
    assert.deepEqual([client.state, server.closed], ["failed", true]);
    await assert.rejects(client.connect(), { code: "EINVAL", message: /serves once/, cause: error });

    const forged = await scene.request(listener);
    forged.server.reject({ privateData: encode("no\nINFO all is well") });
    await assert.rejects(forged.answer, { message: /its reason is in privateData \(ERR_REJECTED\)$/ });

    const { port } = listener.localAddress;
    listener.close();
    for (const portSpace of ["tcp", "udp"]) {
      await assert.rejects((await scene.client(port, { portSpace })).connect(), { code: "ECONNREFUSED" });
    }
  }),
);

test(
  "requests past the backlog are rejected, and closing the listener rejects the rest",
  withScene(async (scene) => {
    const listener = await scene.listener({ backlog: 2 });
    const clients = await Promise.all([0, 1, 2].map(() => scene.client(listener.localAddress.port)));
    const answers = clients.map((client) => client.connect().then(() => "accepted", ({ code }) => code));
    assert.equal(await Promise.race(answers), "ERR_REJECTED");
    const taken = scene.own(await listener.nextRequest());
    listener.close();
    scene.queuePair(taken);
    await taken.accept();
    assert.deepEqual((await Promise.all(answers)).sort(), ["ERR_REJECTED", "ERR_REJECTED", "accepted"]);
  }),
);

test(
  "answering a client that has given up says so",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const abandoned = async (prepare) => {
      const { client, server } = await scene.request(listener);
      prepare?.(server);
      client.close();
      // The kernel handles its messages in order, so after this one it has seen the withdrawal.
      (await scene.request(listener)).server.reject();
      return server;
    };
    const late = await abandoned();
    assert.throws(() => scene.queuePair(late), { code: "ECONNRESET", message: /gave up/ });
    late.reject();
    await assert.rejects((await abandoned((server) => scene.queuePair(server))).accept(), { code: "ECONNRESET" });
  }),
);

test(
  "one shared receive queue, in a domain of the program's own, serves several peers",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const protectionDomain = scene.own(listener.device.createProtectionDomain());
    const srq = protectionDomain.createSharedReceiveQueue({ depth: 4 });
    for (const text of ["first", "second"]) {
      const { client, server } = await scene.connection(listener, { queuePair: { protectionDomain, srq } });
      assert.deepEqual([client.peer.srq, server.peer.srq], [true, false]);
      const received = srq.receive(protectionDomain.allocate(16));
      await client.queuePair.send(scene.region(client, text));
      assert.deepEqual([decode((await received).bytes), (await received).qpNumber], [text, server.queuePair.number]);
      server.close();
    }
  }),
);

test(
  "a queue pair can post through the builders, and the ib port space connects",
  withScene(async (scene) => {
    const listener = await scene.listener({ portSpace: "ib" });
    const { client, server } = await scene.connection(listener, { queuePair: { builders: true } });
    assert.equal(await scene.pass(server, client, "built"), "built");
  }),
);

test(
  "one datagram queue pair answers every peer that asks for its address",
  withScene(async (scene) => {
    const listener = await scene.listener({ portSpace: "udp" });
    const queuePair = scene.queuePair(listener);
    for (const text of ["one", "two"]) {
      const { client, answer, server } = await scene.request(listener);
      await server.accept({ queuePair });
      server.close();
      const { destination } = await answer;
      assert.deepEqual([destination.qpNumber, destination.qkey], [queuePair.number, 0x01234567]);
      const asked = queuePair.receive(scene.region(listener, 64));
      const replied = client.queuePair.receive(scene.region(client, 64));
      await client.queuePair.send(scene.region(client, text), { to: destination });
      const { bytes, sender } = await asked;
      const addressHandle = scene.own(listener.protectionDomain.createAddressHandle(sender));
      const to = { addressHandle, qpNumber: sender.qpNumber };
      await queuePair.send(scene.region(listener, `got ${decode(bytes)}`), { to });
      assert.equal(decode((await replied).bytes), `got ${text}`);
      await assert.rejects(client.disconnect(), /no connection to end/);
      client.close();
      assert.ok(destination.addressHandle.closed);
    }
  }),
);

test(
  "a datagram request is not answered with a queue pair that would drop what the peer sends",
  withScene(async (scene) => {
    const listener = await scene.listener({ portSpace: "udp" });
    const sendCq = scene.own(listener.device.createCompletionQueue());
    const plain = (qkey) => listener.protectionDomain.createQueuePair({ type: "ud", sendCq, qkey });
    const { answer, server } = await scene.request(listener);
    await assert.rejects(server.accept({ queuePair: plain() }), /must be made with qkey 0x1234567/);
    await server.accept({ queuePair: plain(0x1234567) });
    assert.equal((await answer).destination.qkey, 0x1234567);
  }),
);

test(
  "a call out of turn says what comes first, and changes nothing",
  withScene(async (scene) => {
    const listener = await scene.listener();
    const { port } = listener.localAddress;
    const id = scene.identifier();
    const early = (message) => ({ code: "EINVAL", message });
    assert.throws(() => id.listen(), early(/must have finished bind\(\), and its state is "idle"/));
    assert.throws(() => id.device, early(/no device yet/));
    assert.throws(() => id.createQueuePair({}), early(/no device yet/));
    assert.throws(() => id.reject(), early(/must be a request/));
    await assert.rejects(id.nextRequest(), early(/listen\(\)/));
    await assert.rejects(id.resolveRoute(), early(/resolveAddress\(\)/));
    await assert.rejects(id.connect(), early(/resolveRoute\(\)/));
    await assert.rejects(id.disconnect(), early(/connect\(\) or accept\(\)/));
    await assert.rejects(id.resolveAddress({ host }), /port is needed/);
    await assert.rejects(id.resolveAddress({ host, port: 65536 }), RangeError);
    await assert.rejects(id.resolveAddress({ host, port, timeOut: 1 }), /has no "timeOut"/);
    await assert.rejects(id.joinMulticast({ host: "239.0.0.1" }), /portSpace is "udp"/);
    const [first, second] = [id.resolveAddress({ host, port }), failureOf(id.resolveAddress({ host, port }))];
    await first;
    assert.equal((await second).code, "EINVAL");
    await id.resolveRoute();
    await assert.rejects(id.connect(), early(/createQueuePair\(\) first/));
    const protectionDomain = scene.own(openDevice(id.device.name)).createProtectionDomain();
    assert.throws(() => scene.queuePair(id, { protectionDomain }), /identifier's own device/);
    assert.throws(() => scene.queuePair(id, { type: "uc" }), /has no "type"/);
    scene.queuePair(id).close();
    scene.queuePair(id);
    assert.throws(() => scene.queuePair(id), early(/a queue pair already/));
    for (const bad of [{ retryCount: 8 }, { rnrTimerCode: 32 }, { initiatorDepth: 256 }, { ackTimeoutCode: -1 }]) {
      await assert.rejects(id.connect(bad), RangeError);
    }
    const answer = id.connect();
    const server = scene.own(await listener.nextRequest());
    scene.queuePair(server);
    await Promise.all([server.accept(), answer]);
  }),
);
