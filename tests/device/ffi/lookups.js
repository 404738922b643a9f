// Part of verbs.test.js, so that it needs no process of its own in the lab.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { libibverbs } from "#source/ffi/verbs/library";
import { ALL_ACCESS, Bench, C, completion, ok, postSend, withBench } from "../../support/c-level.js";
import { output } from "../../support/process.js";

const needsKernel = { skip: process.env.STAND_IN_FABRIC !== undefined && "the stand-in has no netlink" };

/** Declares the tests. It opens a device, so it must come after `ibv_fork_init`. */
export function testLookups() {
  test("rates convert both ways, and a flow label folds into a port", () => {
    assert.deepEqual([c.ibv_rate_to_mult(C.IBV_RATE_40_GBPS), c.mult_to_ibv_rate(16)], [16, C.IBV_RATE_40_GBPS]);
    assert.deepEqual([c.ibv_rate_to_mbps(C.IBV_RATE_100_GBPS), c.mbps_to_ibv_rate(103125)], [
      103125,
      C.IBV_RATE_100_GBPS,
    ]);
    assert.deepEqual([c.ibv_rate_to_mbps(C.IBV_RATE_MAX), c.mult_to_ibv_rate(5)], [-1, C.IBV_RATE_MAX]);
    const labels = [0, 0x12345, 0xfffff, 0xfff00001];
    assert.deepEqual(labels.map(c.ibv_flow_label_to_udp_sport), [0xc000, 0xe341, 0xffc0, 0xc001]);
  });

  test(
    "a partition key is found by its value",
    withBench(({ context }) => {
      assert.deepEqual([0xffff, 0x8123].map((key) => c.ibv_get_pkey_index(context, 1, c.htons(key))), [0, -1]);
    }),
  );

  test(
    "a device's index is the one that the rdma command shows",
    needsKernel,
    withBench(async ({ device }) => {
      const shown = await output(["rdma", "dev", "show", c.ibv_get_device_name(device)]);
      assert.equal(c.ibv_get_device_index(device), parseInt(shown));
    }),
  );

  const probe = new Bench();
  const isEthernet = probe.port.link_layer === C.IBV_LINK_LAYER_ETHERNET;
  const flushing = { comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS, send_ops_flags: C.IBV_QP_EX_WITH_FLUSH };
  // No capability flag of libibverbs tells of flush, but a device without it refuses such a region.
  const page = new Uint8Array(new ArrayBuffer(8));
  const flushable = libibverbs.has("ibv_wr_opcode_str") && c.ibv_reg_mr(probe.pd, page, 8, C.IBV_ACCESS_FLUSH_GLOBAL);
  if (flushable) probe.own(flushable, c.ibv_dereg_mr);
  probe.close();

  test(
    "a GID of this host resolves to the MAC address of an interface",
    { skip: needsKernel.skip || (!isEthernet && "the port is not Ethernet") },
    withBench((bench) => {
      const [mac, vlan] = [new Uint8Array(6).fill(0xee), new Uint16Array(1)];
      ok(c.ibv_resolve_eth_l2_from_gid(bench.context, s.ibv_ah_attr.create(bench.path), mac, vlan));
      const known = readdirSync("/sys/class/net").map((name) =>
        readFileSync(`/sys/class/net/${name}/address`, "utf8").trim()
      );
      const text = Array.from(mac, (byte) => byte.toString(16).padStart(2, "0")).join(":");
      assert.ok(known.includes(text) && vlan[0] > 0xfff, `${text}, VLAN ${vlan[0]}`);
    }),
  );

  test(
    "a region with its own base address is written there",
    withBench((bench) => {
      const [cq, source, target] = [bench.cq(), bench.region(), bench.region()];
      const [a, b] = [bench.qp(cq), bench.qp(cq)];
      bench.connect(a, b);
      const iova = (1n << 62n) + target.addr % 65536n;
      const ways = [[c.ibv_reg_mr_iova, 0], [c.ibv_reg_mr_iova, C.IBV_ACCESS_RELAXED_ORDERING], [
        c.ibv_reg_mr_iova2,
        0,
      ]];
      for (const [index, [register, optional]] of ways.entries()) {
        const mr = bench.own(register(bench.pd, target.bytes, 256, iova, ALL_ACCESS | optional), c.ibv_dereg_mr);
        source.bytes[0] = index + 1;
        const rdma = { remote_addr: iova + BigInt(index), rkey: c.structAt(s.ibv_mr, mr).rkey };
        postSend(a, source.sge(0, 1), { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma } });
        completion(cq);
      }
      assert.deepEqual([...target.bytes.subarray(0, 4)], [1, 2, 3, 0]);
    }),
  );

  test(
    "a flush completes on a region that allows its placement, and fails on one that does not",
    { skip: !flushable && "the library or the device has no flush" },
    withBench((bench) => {
      const [cq, { addr, rkey }] = [bench.cq(), bench.region(256, ALL_ACCESS | C.IBV_ACCESS_FLUSH_GLOBAL)];
      const [a, b] = [bench.qp(cq, flushing), bench.qp(cq)];
      bench.connect(a, b);
      const access = s.ibv_qp_attr.create({ qp_access_flags: ALL_ACCESS | C.IBV_ACCESS_FLUSH_GLOBAL });
      ok(c.ibv_modify_qp(b, access, C.IBV_QP_ACCESS_FLAGS));
      const qp = c.ibv_qp_to_qp_ex(a);
      const flush = (key) => {
        c.ibv_wr_start(qp);
        c.ibv_wr_flush(qp, key, addr, 256, C.IBV_FLUSH_GLOBAL, C.IBV_FLUSH_RANGE);
        ok(c.ibv_wr_complete(qp));
      };
      flush(rkey);
      assert.equal(completion(cq).opcode, C.IBV_WC_FLUSH);
      flush(bench.region().rkey);
      completion(cq, C.IBV_WC_REM_ACCESS_ERR);
    }),
  );
}
