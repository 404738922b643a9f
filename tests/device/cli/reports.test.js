import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { isIPv4 } from "node:net";
import process from "node:process";
import test from "node:test";
import { checkTransfer } from "#source/cli/doctor/transfer";
import { listCmAddresses } from "rdma-ffi";
import { readDoctor } from "../../support/doctor.js";
import { onStandIn } from "../../support/kernel.js";
import { output, run } from "../../support/process.js";
import { cliCommand, runtime } from "../../support/runtimes.js";

const [report, devinfo, doctor] = await Promise.all([
  output(cliCommand(runtime, ["devices", "--json"])),
  output(["ibv_devinfo", "-v"]),
  run(cliCommand(runtime, ["doctor", "--json"])),
]);
const { devices } = JSON.parse(report);

/** The `name: value` lines of a part of ibv_devinfo's output. */
const fields = (text) =>
  Object.fromEntries([...text.matchAll(/^\s*(\w+):[ \t]+(.*)/gm)].map((match) => match.slice(1)));
const theirs = devinfo.split(/^(?=hca_id:)/m).map((text) => {
  const [device, ...ports] = text.split(/^(?=\s+port:)/m);
  return { ...fields(device), ports: ports.map((text) => ({ ...fields(text), text })) };
});

function* eachPort() {
  for (const [index, device] of devices.entries()) {
    assert.equal(device.ports.length, theirs[index].ports.length);
    for (const port of device.ports) yield [device, port, theirs[index].ports[port.port - 1]];
  }
}

test("devices lists what ibv_devinfo does, with the same identities and limits", () => {
  assert.deepEqual(devices.map(({ name }) => name), theirs.map(({ hca_id }) => hca_id));
  const numbers = {
    vendorId: "vendor_id",
    vendorPartId: "vendor_part_id",
    hardwareVersion: "hw_ver",
    portCount: "phys_port_cnt",
    maxRegionLength: "max_mr_size",
    pageSizes: "page_size_cap",
    maxQueuePairs: "max_qp",
    maxQueueDepth: "max_qp_wr",
    maxSegments: "max_sge",
    maxReadSegments: "max_sge_rd",
    maxCompletionQueues: "max_cq",
    maxCqDepth: "max_cqe",
    maxMemoryRegions: "max_mr",
    maxMemoryWindows: "max_mw",
    maxProtectionDomains: "max_pd",
    maxResponderResources: "max_qp_rd_atom",
    maxTotalResponderResources: "max_res_rd_atom",
    maxInitiatorDepth: "max_qp_init_rd_atom",
    maxMulticastGroups: "max_mcast_grp",
    maxMulticastAttachments: "max_mcast_qp_attach",
    maxTotalMulticastAttachments: "max_total_mcast_qp_attach",
    maxAddressHandles: "max_ah",
    maxSharedReceiveQueues: "max_srq",
    maxSrqDepth: "max_srq_wr",
    maxSrqSegments: "max_srq_sge",
    maxPartitionKeys: "max_pkeys",
    ackDelayCode: "local_ca_ack_delay",
    completionVectors: "num_comp_vectors",
  };
  for (const [index, device] of devices.entries()) {
    const other = theirs[index];
    // ibv_devinfo leaves out the limits on shared receive queues where there are none.
    for (const [key, name] of Object.entries(numbers)) assert.equal(BigInt(device[key]), BigInt(other[name] ?? 0), key);
    assert.equal(BigInt(device.guid), BigInt(`0x${other.node_guid.replaceAll(":", "")}`));
    assert.equal(device.firmwareVersion, other.fw_ver ?? "");
  }
});

test("each port has ibv_devinfo's state, link layer, MTU and rate", () => {
  for (const [, port, other] of eachPort()) {
    assert.equal(`PORT_${port.state.toUpperCase()}`, other.state.split(" ")[0]);
    assert.equal(port.linkLayer, other.link_layer.toLowerCase());
    assert.deepEqual(
      [port.mtu, port.maxMtu, port.lid, port.maxMessageSize, port.gidTableLength, port.lanes],
      [other.active_mtu, other.max_mtu, other.port_lid, other.max_msg_sz, other.gid_tbl_len, other.active_width]
        .map((text) => parseInt(text)),
    );
    assert.equal(port.rate, port.lanes * parseFloat(other.active_speed));
  }
});

test("each GID has ibv_devinfo's index, type and value, and the interface that sysfs gives", () => {
  const short = (address) => new URL(`http://[${address}]`).hostname;
  for (const [device, port, other] of eachPort()) {
    const expected = [...other.text.matchAll(/GID\[ *(\d+)\]:\s+([^,\s]+)(?:, RoCE (v\d))?/g)]
      .map(([, index, gid, version]) => [Number(index), short(gid), version ? `roce-${version}` : "ib"]);
    assert.ok(expected.length > 0 || port.state !== "active");
    assert.deepEqual(port.gids.map(({ index, gid, type }) => [index, short(gid), type]), expected);
    for (const { index, gid, address, networkInterface } of port.gids.filter(({ type }) => type !== "ib")) {
      assert.equal(isIPv4(address) ? `::ffff:${address}` : address, gid);
      const file = `${
        process.env.SYSFS_PATH ?? "/sys"
      }/class/infiniband/${device.name}/ports/${port.port}/gid_attrs/ndevs/${index}`;
      assert.equal(networkInterface, readFileSync(file, "utf8").trim());
    }
  }
});

test("doctor passes a working set-up, and moves data", () => {
  // The stand-in has no files in /dev: it answers libibverbs for them.
  const checks = Object.values(readDoctor(doctor)).filter(({ name }) => !(onStandIn && name === "device-nodes"));
  // Hardware may have an unplugged port, or a modest memlock limit.
  const isFine = ({ name, status }) => status === "ok" || (status === "warning" && /memlock|ports|gids/.test(name));
  assert.deepEqual(checks.filter((check) => !isFine(check)), []);
  assert.match(checks.at(-1).detail, /carried a send, a write and a read/);
});

test("doctor's transfer for iWARP, which connects through RDMA CM, moves data or asks for an address", async () => {
  const [{ device: name, devicePort: port }] = listCmAddresses();
  const asIwarp = (name) => [{ device: { name, transport: "iwarp" }, port: { port, gids: [] }, label: "it" }];
  assert.deepEqual(await checkTransfer(asIwarp(name)), {
    status: "ok",
    detail: "it carried a send, a write and a read of 12288 bytes",
  });
  const { status, fix } = await checkTransfer(asIwarp("unaddressed0"));
  assert.equal(status, "failed");
  assert.match(fix, /ip address add/);
});
