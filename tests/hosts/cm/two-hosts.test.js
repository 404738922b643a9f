import assert from "node:assert/strict";
import process from "node:process";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { createCmChannel } from "rdma-ffi";
import { PATIENCE } from "../../c/build.js";
import { decode, host, Scene, typesOf, until, withScene } from "../../support/cm.js";
import { netem } from "../../support/hosts.js";
import { start } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

const [first, peer] = [process.env.RDMA_LAB_HOST === "1", process.env.RDMA_LAB_PEER];
const PORT = 7476;
const lasting = new Scene();
let link;

/** Resolves once the other host has come this far too. */
const meet = () => Promise.all([link.queuePair.receive(null), link.queuePair.send(null)]);

before(async () => {
  if (first) {
    link = lasting.own(await (await lasting.listener({ address: { port: PORT } })).nextRequest());
    lasting.queuePair(link);
    return await link.accept();
  }
  await until(async () => {
    link = await lasting.client(PORT, { address: { host: peer } });
    return await link.connect().catch(({ code }) => (assert.equal(code, "ECONNREFUSED"), link.close()));
  });
});

after(async () => {
  // The first host's last message says that it has finished. The disconnection may overtake the acknowledgement.
  if (first) await link.queuePair.send(null).catch(() => {}).then(() => link.disconnected());
  else await link.queuePair.receive(null).then(() => link.disconnect());
  lasting.close();
});

test("the multicast example hears mckey, and mckey hears it", async (t) => {
  const example = (...args) => scriptCommand(runtime, "examples/multicast.ts", args);
  const mckey = (...args) => ["stdbuf", "-oL", "mckey", "-b", host, ...args];
  const receiver = start(first ? mckey("-m", "239.1.2.3") : example("--group", "239.1.2.4"), { t });
  await receiver.line(/joined/);
  await meet();
  const sender = first
    ? start(mckey("-m", "239.1.2.4", "-s"), { t, env: { LD_PRELOAD: PATIENCE } })
    : start(example("--group", "239.1.2.3", "--send"), { t });
  const { code, stdout, stderr } = await receiver.exited;
  await meet();
  sender.end();
  assert.equal((await sender.exited).code, 0, sender.stderr);
  assert.equal(code, 0, stdout + stderr);
  if (first) return assert.match(stdout, /data transfers complete/);
  // mckey's immediate data is the number of its queue pair.
  const line = RegExp(`^100 bytes from ::ffff:${peer}, queue pair (\\d+), immediate \\1$`, "gm");
  assert.equal(stdout.match(line)?.length, 10, stdout);
});

test("the path migration example connects two hosts, and says that RoCE has no alternate path", async (t) => {
  const args = first ? ["--listen", host] : ["--connect", peer];
  if (!first) await meet();
  const example = start(scriptCommand(runtime, "examples/path-migration.ts", args), { t });
  if (first) await example.line(/^listening/).then(meet);
  const { code, stdout, stderr } = await example.exited;
  assert.equal(code, 0, stderr);
  assert.match(stdout, /no alternate path, since Linux has them on InfiniBand only/);
  assert.match(stdout, first ? /server: received 10 messages in order/ : /client: sent 10 messages/);
});

test(
  "a member hears a group until it leaves, and one that only sends hears nothing",
  withScene(async (scene) => {
    const id = scene.identifier({ portSpace: "udp" });
    await id.bind({ host });
    const qp = scene.queuePair(id);
    const groups = [];
    for (const last of [1, 2, 3]) {
      groups.push(await id.joinMulticast({ host: `239.2.0.${last}`, sendOnly: first || last === 2 }));
    }
    if (first) {
      for (const round of ["before", "after"]) {
        await meet();
        for (const { host, destination } of groups) {
          await qp.send(scene.region(id, `${round} ${host}`), { to: destination });
        }
      }
      return;
    }
    const hear = async (count) => {
      const receives = Array.from({ length: count }, () => qp.receive(scene.region(id, 100)));
      await meet();
      return (await Promise.all(receives)).map(({ bytes }) => decode(bytes));
    };
    assert.deepEqual(await hear(2), ["before 239.2.0.1", "before 239.2.0.3"]);
    groups[0].close();
    assert.deepEqual(await hear(1), ["after 239.2.0.3"]);
  }),
);

test(
  "an address on the link that nobody has is unreachable",
  withScene(async (scene) => {
    const id = scene.identifier();
    const events = typesOf(id.events(), "ADDR_ERROR");
    await assert.rejects(id.resolveAddress({ host: "192.0.2.77", port: 1, timeout: 100 }), {
      code: "EHOSTUNREACH",
      event: "RDMA_CM_EVENT_ADDR_ERROR",
      message: /192\.0\.2\.77:1 cannot be reached/,
    });
    assert.deepEqual(await events, ["ADDR_ERROR"]);
  }),
);

test(
  "a peer hears of a closing although the link loses everything for a while",
  withScene(async (scene) => {
    const ids = [];
    if (first) {
      const listener = await scene.listener({ address: { port: PORT + 1 } });
      await meet();
      while (ids.length < 3) {
        const id = scene.own(await listener.nextRequest());
        scene.queuePair(id);
        await id.accept();
        ids.push(id);
      }
      await meet();
      const signal = AbortSignal.timeout(60_000);
      await Promise.all(ids.map((id) => id.disconnected({ signal }))).finally(meet);
      return;
    }
    await meet();
    const channel = scene.own(createCmChannel());
    for (const options of [{}, {}, { channel }]) {
      ids.push(await scene.client(PORT + 1, { address: { host: peer }, ...options }));
      await ids.at(-1).connect();
    }
    await meet();
    await netem("loss", "100%");
    ids[0].close();
    ids[1].queuePair.close();
    ids[1].close();
    channel.close();
    await sleep(200);
    await netem("loss", "0%");
    await meet();
  }),
);
