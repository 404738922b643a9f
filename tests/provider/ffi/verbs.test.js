import assert from "node:assert/strict";
import { closeSync, ftruncateSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { expSupport } from "#source/ffi/exp/dispatch";
import { library } from "#source/ffi/library";
import {
  ALL_ACCESS,
  C,
  completion,
  encode,
  numberOf,
  ok,
  postSend,
  refused,
  withBench,
} from "../../support/c-level.js";
import { assertMissing } from "../../support/c-level-exp.js";
import { callCount, failNext, lastArguments, reset } from "../../support/provider.js";

const building = (send_ops_flags) => ({ comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS, send_ops_flags });

test(
  "the queries tell C how large our structs are",
  withBench(({ context }) => {
    assert.equal(lastArguments("ibv_query_port").size, BigInt(s.ibv_port_attr.size));
    const attr = s.ibv_device_attr_ex.create();
    ok(c.ibv_query_device_ex(context, null, attr));
    assert.deepEqual([attr.hca_core_clock, lastArguments("ibv_query_device_ex").attr_size], [
      156250n,
      BigInt(s.ibv_device_attr_ex.size),
    ]);
    assert.equal(c.ibv_query_gid_ex(context, 1, 3, s.ibv_gid_entry.create(), 0), C.ENODATA);
    assert.equal(lastArguments("ibv_query_gid_ex").entry_size, BigInt(s.ibv_gid_entry.size));
  }, "mlx5_0"),
);

test(
  "ibv_query_gid_table gives the rows in use, or a negative errno",
  withBench(({ context }) => {
    const entries = s.ibv_gid_entry.array(8);
    assert.equal(c.ibv_query_gid_table(context, entries[0], 8, 0), 6);
    assert.deepEqual(entries.slice(0, 6).map((entry) => entry.gid_index), [0, 1, 4, 5, 8, 9]);
    assert.equal(c.ibv_query_gid_table(context, entries[0], 5, 0), -C.EINVAL);
  }, "mlx5_roce"),
);

test(
  "ibv_query_device_ex falls back to the plain query on ENOSYS and EOPNOTSUPP, and on nothing else",
  withBench(({ context }) => {
    for (const code of ["ENOSYS", "EOPNOTSUPP"]) {
      const attr = s.ibv_device_attr_ex.create({ hca_core_clock: 1 });
      failNext("ibv_query_device_ex", code);
      ok(c.ibv_query_device_ex(context, null, attr));
      assert.deepEqual([attr.orig_attr.fw_ver, attr.hca_core_clock], ["1.2.3", 0n]);
    }
    failNext("ibv_query_device_ex", "EIO");
    assert.equal(c.ibv_query_device_ex(context, null, s.ibv_device_attr_ex.create()), C.EIO);
  }, "mlx5_0"),
);

test(
  "with empty slots, the inline calls refuse or take their plain route",
  withBench((bench) => {
    const { context, pd } = bench;
    refused(c.ibv_alloc_mw(pd, C.IBV_MW_TYPE_1), C.EOPNOTSUPP);
    refused(c.ibv_create_cq_ex(context, s.ibv_cq_init_attr_ex.create({ cqe: 1 })), C.EOPNOTSUPP);
    refused(c.ibv_create_qp_ex(context, s.ibv_qp_init_attr_ex.create(building(C.IBV_QP_EX_WITH_SEND))), C.EOPNOTSUPP);
    refused(c.ibv_open_qp(context, s.ibv_qp_open_attr.create()), C.EOPNOTSUPP);
    refused(c.ibv_open_xrc_domain(context, -1, 0), C.EOPNOTSUPP);
    const init = s.ibv_srq_init_attr_ex.create({
      comp_mask: C.IBV_SRQ_INIT_ATTR_PD | C.IBV_SRQ_INIT_ATTR_TYPE,
      pd,
      attr: { max_wr: 1, max_sge: 1 },
    });
    const srq = bench.own(c.ibv_create_srq_ex(context, init), c.ibv_destroy_srq);
    assert.equal(c.ibv_get_srq_num(srq, new Uint32Array(1)), C.EOPNOTSUPP);
    init.srq_type = C.IBV_SRQT_XRC;
    refused(c.ibv_create_srq_ex(context, init), C.EOPNOTSUPP);
    assert.equal(c.ibv_qp_to_qp_ex(bench.qp(bench.cq(), { cap: { max_send_wr: 1 } })), 0n);
    const attr = s.ibv_device_attr_ex.create();
    ok(c.ibv_query_device_ex(context, null, attr));
    assert.equal(attr.orig_attr.max_sge, 16);
  }, "basic0"),
);

test(
  "ibv_reg_mr takes the newer symbol only for optional flags",
  withBench((bench) => {
    reset();
    bench.region();
    assert.deepEqual([callCount("ibv_reg_mr"), callCount("ibv_reg_mr_iova2")], [1, 0]);
    const access = ALL_ACCESS | C.IBV_ACCESS_RELAXED_ORDERING;
    const { addr } = bench.region(8, access);
    assert.deepEqual(lastArguments("ibv_reg_mr_iova2"), { pd: bench.pd, addr, length: 8n, iova: addr, access });
  }, "mlx5_0"),
);

test(
  "a region is registered again elsewhere, and a dma-buf takes a write",
  withBench((bench, t) => {
    const folder = mkdtempSync(join(tmpdir(), "dmabuf-"));
    t.after(() => rmSync(folder, { recursive: true }));
    const fd = openSync(join(folder, "memory"), "w+");
    ftruncateSync(fd, 8192);
    const iova = 0xf000_0000_0000_1000n;
    const { rkey } = c.structAt(
      s.ibv_mr,
      bench.own(c.ibv_reg_dmabuf_mr(bench.pd, 4096, 4096, iova, fd, ALL_ACCESS), c.ibv_dereg_mr),
    );
    closeSync(fd);

    const { mr, lkey } = bench.region();
    const moved = encode("moved");
    ok(c.ibv_rereg_mr(mr, C.IBV_REREG_MR_CHANGE_TRANSLATION, null, moved, moved.length, 0));
    assert.equal(c.ibv_rereg_mr(mr, 0, null, null, 0, 0), C.IBV_REREG_MR_ERR_INPUT);
    const cq = bench.cq();
    const qp = bench.qp(cq);
    bench.face(qp, numberOf(qp));
    postSend(qp, s.ibv_sge.create({ addr: c.addressOf(moved), length: 5, lkey }), {
      opcode: C.IBV_WR_RDMA_WRITE,
      wr: { rdma: { remote_addr: iova, rkey } },
    });
    completion(cq);
    assert.deepEqual(Uint8Array.from(readFileSync(join(folder, "memory")).subarray(4096, 4101)), moved);
  }, "mlx5_0"),
);

test("the builders and readers that no device here has reach their own slots", () => {
  const [qp, cq, header] = [s.ibv_qp_ex.create(), s.ibv_cq_ex.create(), new Uint8Array(8)];
  library("libibverbs.so.1", "", { provider_add_rare_slots: { parameters: ["pointer", "pointer"], result: "void" } })
    .symbols.provider_add_rare_slots(c.addressOf(qp), c.addressOf(cq));
  c.ibv_wr_send_tso(qp, header, 54, 65000);
  assert.deepEqual(lastArguments("ibv_wr_send_tso"), {
    qp: c.addressOf(qp),
    hdr: c.addressOf(header),
    hdr_sz: 54,
    mss: 65000,
  });
  c.ibv_wr_atomic_write(qp, 0xffff_fffe, 1n << 63n, BigUint64Array.of(9n));
  assert.deepEqual(lastArguments("ibv_wr_atomic_write"), {
    qp: c.addressOf(qp),
    rkey: 0xffff_fffe,
    remote_addr: 1n << 63n,
    value: 9n,
  });
  const info = s.ibv_wc_tm_info.create();
  c.ibv_wc_read_tm_info(cq, info);
  assert.deepEqual([c.ibv_wc_read_cvlan(cq), c.ibv_wc_read_flow_tag(cq), info.tag, info.priv], [
    0xe123,
    0xf000_0456,
    2n ** 64n - 1n,
    789,
  ]);
});

// The provider announces the table as MLNX_OFED does, and keeps a guard page where it would be.
test(
  "on rdma-core every experimental verb is missing, and the table's memory is never read",
  withBench((bench) => {
    assert.equal(expSupport(bench.context), "rdma-core");
    assertMissing(bench);
  }, "mlx5_0"),
);

test(
  "a slot that the provider leaves empty fails with EOPNOTSUPP, as in C",
  withBench(({ context, pd }) => {
    refused(c.ibv_alloc_null_mr(pd), C.EOPNOTSUPP);
    refused(c.ibv_create_wq(context, null), C.EOPNOTSUPP);
    assert.equal(c.ibv_query_rt_values_ex(context, null), C.EOPNOTSUPP);
    const [srq, op, bad] = [s.ibv_srq.create({ context }), s.ibv_ops_wr.create(), new BigUint64Array(1)];
    assert.deepEqual([c.ibv_post_srq_ops(srq, op, bad), bad[0]], [C.EOPNOTSUPP, c.addressOf(op)]);
  }, "basic0"),
);
