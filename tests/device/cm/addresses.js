import assert from "node:assert/strict";
import { test } from "node:test";
import { listCmAddresses } from "rdma-ffi";
import { command, failureOf, host, host6, labOnly, linkLocal, withScene } from "../../support/cm.js";
import { nameServer } from "../../support/name-server.js";

const needsIpv6 = { skip: !(host6 && linkLocal) && "the device has no routable and link-local IPv6 address" };

test(
  "a listener on every address takes IPv4, IPv6 and link-local peers",
  needsIpv6,
  withScene(async (scene) => {
    const listener = await scene.listener({ address: {} });
    assert.equal(listener.localAddress.host, "::");
    assert.throws(() => listener.device, /a listener on every address has none/);
    const spellings = [[` [::FFFF:${host}] `, host, 4], [`[${host6.toUpperCase()}]`, host6, 6], [
      linkLocal,
      linkLocal,
      6,
    ]];
    for (const [spelling, clean, family] of spellings) {
      const { client, server } = await scene.connection(listener, { address: { host: spelling } });
      assert.deepEqual(client.remoteAddress, { host: clean, port: listener.localAddress.port, family });
      assert.deepEqual(server.remoteAddress, client.localAddress);
      assert.equal(await scene.pass(client, server, clean), clean);
    }
  }),
);

test(
  "a listener of one IP version turns the other away",
  needsIpv6,
  withScene(async (scene) => {
    for (const [options, other] of [[{ address: { family: 4 } }, host6], [{ address: {}, ipv6Only: true }, host]]) {
      const { port } = (await scene.listener(options)).localAddress;
      await assert.rejects((await scene.client(port, { address: { host: other } })).connect(), {
        code: "ERR_REJECTED",
        message: /may listen on that port only at another address/,
      });
    }
    const mixed = scene.identifier().resolveAddress({ host: host6, port: 1, localHost: host });
    await assert.rejects(mixed, /is an IPv6 address, and the local one is IPv4/);
  }),
);

test(
  "a port that is taken is EADDRINUSE, unless all who bind it agree to share",
  withScene(async (scene) => {
    const { port } = (await scene.listener()).localAddress;
    const second = scene.identifier();
    for (const address of [{ host, port }, { port }]) {
      await assert.rejects(second.bind(address), { code: "EADDRINUSE", message: RegExp(`:${port} is in use`) });
    }
    const everywhere = (await scene.listener({ address: {} })).localAddress.port;
    await assert.rejects(second.bind({ host, port: everywhere }), { code: "EADDRINUSE" });
    for (const family of [4, 6]) {
      const half = (await scene.listener({ address: { family } })).localAddress.port;
      await assert.rejects(second.bind({ port: half }), { code: "EADDRINUSE" });
      await scene.identifier().bind({ port: half, family: family === 4 ? 6 : 4 });
    }
    await scene.identifier({ portSpace: "udp" }).bind({ host, port });
    await second.bind({ host });
    assert.throws(() => second.setOptions({ reuseAddress: true }), { code: "EINVAL", message: /must be new/ });

    const [a, b] = [0, 1].map(() => scene.identifier({ reuseAddress: true }));
    await a.bind({ host });
    await b.bind({ host, port: a.localAddress.port });
    assert.throws(() => a.listen(), { code: "EADDRINUSE" });

    const [c, d] = [0, 1].map(() => scene.identifier({ reuseAddress: true }));
    await c.bind();
    await d.bind({ port: c.localAddress.port });
    assert.throws(() => c.listen(), { code: "EADDRINUSE", message: /another identifier shares/ });
    d.close();
    c.listen();
    await scene.connection(c);
  }),
);

test(
  "a client's local address reaches the path, and its type of service holds in both directions",
  withScene(async (scene) => {
    const spare = scene.identifier();
    await spare.bind({ host });
    const { port } = spare.localAddress;
    spare.close();
    const address = { localHost: host, localPort: port };
    const listener = await scene.listener({ typeOfService: 0x20 });
    const { client, server } = await scene.connection(listener, { address, typeOfService: 0x68 });
    assert.deepEqual(server.remoteAddress, { host, port, family: 4 });
    if (client.device.queryPort(client.devicePort).linkLayer !== "ethernet") return;
    assert.deepEqual([client, server].map((id) => id.queuePair.query().path.trafficClass), [0x68, 0x68]);
  }),
);

const listsOurs = { code: "EADDRNOTAVAIL", message: RegExp(`RDMA addresses are .*${host} \\(`) };

test(
  "loopback is refused, with the addresses that would work",
  withScene(async (scene) => {
    assert.equal(listCmAddresses().find((address) => address.host === host).family, 4);
    const id = scene.identifier();
    for (const loopback of ["127.0.0.1", "[::1]", "localhost"]) {
      await assert.rejects(id.bind({ host: loopback }), listsOurs);
    }
    for (const nobody of ["::1", "0.0.0.0"]) {
      await assert.rejects(id.resolveAddress({ host: nobody, port: 1 }), listsOurs);
    }
    await id.bind({ host });
  }),
);

test(
  "an interface without RDMA differs from a network without a route",
  labOnly,
  withScene(async (scene) => {
    await command("ip link add plain0 up type dummy");
    try {
      await command("ip address add 198.51.100.1/24 dev plain0");
      await assert.rejects(scene.identifier().bind({ host: "198.51.100.1" }), listsOurs);
      await assert.rejects(scene.identifier().resolveAddress({ host: "198.51.100.2", port: 1 }), listsOurs);
      assert.ok(listCmAddresses().every((address) => address.host !== "198.51.100.1"));
    } finally {
      await command("ip link delete plain0");
    }
    await assert.rejects(scene.identifier().bind({ host: "203.0.113.1" }), listsOurs);
    await assert.rejects(scene.identifier().resolveAddress({ host: "203.0.113.1", port: 1 }), { code: "EHOSTUNREACH" });
  }),
);

test(
  "names are looked up off the event loop, and the address that works is used",
  labOnly,
  withScene(async (scene) => {
    scene.own(await nameServer({ "peer.test": ["127.0.1.1", "203.0.113.1", host], "silent.test": null }));
    const [closed, aborted, controller] = [scene.identifier(), scene.identifier(), new AbortController()];
    const waits = [
      closed.bind({ host: "silent.test" }),
      aborted.resolveAddress({ host: "silent.test", port: 1, signal: controller.signal }),
    ].map(failureOf);

    const listener = await scene.listener({ address: { host: "peer.test" } });
    const { client } = await scene.connection(listener, { address: { host: "peer.test" } });
    assert.deepEqual([listener.localAddress.host, client.remoteAddress.host], [host, host]);
    const unknown = scene.identifier().resolveAddress({ host: "nobody.test", port: 1 });
    await assert.rejects(unknown, { code: "ENOTFOUND", message: /cannot look up "nobody.test"/ });

    closed.close();
    controller.abort();
    assert.equal((await waits[0]).code, "ERR_CLOSED");
    assert.equal(await waits[1], controller.signal.reason);
    assert.ok(aborted.closed);
  }),
);

test(
  "the ipoib port space says that it needs InfiniBand",
  labOnly,
  withScene(async (scene) => {
    const id = scene.identifier({ portSpace: "ipoib" });
    const refusal = { code: "EINVAL", message: /InfiniBand only/ };
    await assert.rejects(id.bind({ host }), refusal);
    await assert.rejects(id.resolveAddress({ host, port: 1 }), refusal);
  }),
);
