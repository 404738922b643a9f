import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { libc } from "#source/ffi/libc";
import { libibverbs } from "#source/ffi/verbs/library";
import {
  ALL_ACCESS,
  C,
  completion,
  decode,
  encode,
  made,
  numberOf,
  ok,
  postRecv,
  postSend,
  refused,
  withBench,
} from "../../support/c-level.js";
import { output } from "../../support/process.js";
import { runtime, scriptCommand } from "../../support/runtimes.js";

function pair(bench, init) {
  const cq = bench.cq();
  const [a, b] = [bench.qp(cq, init), bench.qp(cq, init)];
  bench.connect(a, b);
  return { a, b, cq };
}

const deviceMemory = (bench, length) =>
  bench.own(c.ibv_alloc_dm(bench.context, s.ibv_alloc_dm_attr.create({ length })), c.ibv_free_dm);

test(
  "device memory is copied to and from, and a region of it is addressed from 0",
  withBench((bench) => {
    const dm = deviceMemory(bench, 64);
    ok(c.ibv_memcpy_to_dm(dm, 16, encode("on the card!"), 12));
    refused(c.ibv_reg_dm_mr(bench.pd, dm, 16, 32, ALL_ACCESS), C.EINVAL);
    const mr = bench.own(c.ibv_reg_dm_mr(bench.pd, dm, 16, 32, ALL_ACCESS | C.IBV_ACCESS_ZERO_BASED), c.ibv_dereg_mr);
    const [{ a, cq }, { bytes, sge }] = [pair(bench), bench.region()];
    bytes.set(encode("our"));
    const rdma = { remote_addr: 3, rkey: c.structAt(s.ibv_mr, mr).rkey };
    postSend(a, sge(0, 3), { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma } });
    completion(cq);
    ok(c.ibv_memcpy_from_dm(bytes, dm, 16, 12));
    assert.equal(decode(bytes, 0, 12), "on our card!");
    assert.deepEqual([c.ibv_memcpy_to_dm(dm, 60, bytes, 8), c.ibv_memcpy_from_dm(bytes, dm, 1, 4)], [
      C.EFAULT,
      C.EINVAL,
    ]);
  }),
);

test("examples/c/device-memory.ts counts on the card", async () => {
  const printed = await output(scriptCommand(runtime, "examples/c/device-memory.ts", ["mlx5_0"]));
  assert.equal(printed.trim(), "took ticket 100\ntook ticket 101\ntook ticket 102\nthe card holds 103");
});

test(
  "the null region swallows a message, and sends zeroes",
  withBench((bench) => {
    const { lkey } = c.structAt(s.ibv_mr, bench.own(c.ibv_alloc_null_mr(bench.pd), c.ibv_dereg_mr));
    const [{ a, b, cq }, { bytes, sge }] = [pair(bench), bench.region()];
    const nowhere = s.ibv_sge.create({ length: 200, lkey });
    bytes.fill(1);
    for (const [from, to] of [[sge(0, 200), nowhere], [nowhere, sge(0, 200)]]) {
      postRecv(b, to);
      postSend(a, from, { opcode: C.IBV_WR_SEND });
      assert.equal([completion(cq), completion(cq)].find(({ opcode }) => opcode === C.IBV_WC_RECV).byte_len, 200);
    }
    assert.equal(bytes.indexOf(1), 200);
  }),
);

test(
  "an imported context sees the same domain, region and device memory, and leaves them as they were",
  withBench((bench) => {
    const [{ mr, rkey }, dm] = [bench.region(), deviceMemory(bench, 8)];
    ok(c.ibv_memcpy_to_dm(dm, 0, encode("ours"), 4));
    const copy = libc.fcntl(c.structAt(s.ibv_context, bench.context).cmd_fd, /* F_DUPFD_CLOEXEC */ 1030, 0);
    const context = made(c.ibv_import_device(copy));
    const pd = made(c.ibv_import_pd(context, c.structAt(s.ibv_pd, bench.pd).handle));
    const region = c.structAt(s.ibv_mr, made(c.ibv_import_mr(pd, c.structAt(s.ibv_mr, mr).handle)));
    const [memory, bytes] = [made(c.ibv_import_dm(context, c.structAt(s.ibv_dm, dm).handle)), new Uint8Array(4)];
    ok(c.ibv_memcpy_from_dm(bytes, memory, 0, 4));
    assert.deepEqual([region.rkey, region.length, region.addr, decode(bytes, 0, 4)], [rkey, 256n, 0n, "ours"]);
    refused(c.ibv_import_pd(context, 1), C.ENOENT);
    c.ibv_unimport_dm(memory);
    c.ibv_unimport_mr(region);
    c.ibv_unimport_pd(pd);
    ok(c.ibv_close_device(context));
  }),
);

test(
  "queue pairs of a parent domain use the regions of the domain under it",
  withBench((bench) => {
    const { bytes, sge, addr, rkey } = bench.region();
    const td = bench.own(c.ibv_alloc_td(bench.context, s.ibv_td_init_attr.create()), c.ibv_dealloc_td);
    const attr = s.ibv_parent_domain_init_attr.create({ pd: bench.pd, td });
    const { a, cq } = pair(bench, { pd: bench.own(c.ibv_alloc_parent_domain(bench.context, attr), c.ibv_dealloc_pd) });
    bytes[0] = 7;
    postSend(a, sge(0, 1), { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma: { remote_addr: addr + 9n, rkey } } });
    completion(cq);
    assert.deepEqual([bytes[9], c.ibv_dealloc_td(td)], [7, C.EBUSY]);
  }),
);

test(
  "a queue pair accepts the vendor options that it knows, and once it is ready says that its data is in order",
  withBench((bench) => {
    const [qp, ece] = [bench.qp(bench.cq()), s.ibv_ece.create()];
    const inOrder = () => c.ibv_query_qp_data_in_order(qp, C.IBV_WR_RDMA_WRITE, 0);
    ok(c.ibv_query_ece(qp, ece));
    ece.options = 0x1000_00f1;
    ok(c.ibv_set_ece(qp, ece));
    assert.equal(inOrder(), 0);
    bench.face(qp, numberOf(qp));
    ok(c.ibv_query_ece(qp, ece));
    assert.deepEqual([ece.vendor_id, ece.options, inOrder()], [0x15b3, 0x1000_0001, 1]);
  }),
);

test(
  "tags are added and deleted, until the list is full",
  { skip: process.env.STAND_IN_LINK === "roce" && "libmlx5 matches tags only on InfiniBand" },
  withBench((bench) => {
    const cq = bench.own(c.ibv_create_cq_ex(bench.context, s.ibv_cq_init_attr_ex.create({ cqe: 8 })), c.ibv_destroy_cq);
    const init = s.ibv_srq_init_attr_ex.create({
      comp_mask: C.IBV_SRQ_INIT_ATTR_TYPE | C.IBV_SRQ_INIT_ATTR_PD | C.IBV_SRQ_INIT_ATTR_CQ | C.IBV_SRQ_INIT_ATTR_TM,
      srq_type: C.IBV_SRQT_TM,
      attr: { max_wr: 4, max_sge: 1 },
      tm_cap: { max_num_tags: 2, max_ops: 4 },
      pd: bench.pd,
      cq,
    });
    const [srq, bad] = [bench.own(c.ibv_create_srq_ex(bench.context, init), c.ibv_destroy_srq), new BigUint64Array(1)];
    const post = (wr_id, opcode, tm) => {
      const op = s.ibv_ops_wr.create({ wr_id, opcode, flags: C.IBV_OPS_SIGNALED, tm });
      ok(c.ibv_post_srq_ops(srq, op, bad));
      ok(c.ibv_start_poll(cq, s.ibv_poll_cq_attr.create()));
      const { status, wr_id: id } = c.structAt(s.ibv_cq_ex, cq);
      const seen = [status, id, c.ibv_wc_read_opcode(cq), op.tm.handle];
      c.ibv_end_poll(cq);
      return seen;
    };
    assert.deepEqual(post(5, C.IBV_WR_TAG_ADD, { add: { tag: 1 } }), [0, 5n, C.IBV_WC_TM_ADD, 0]);
    assert.deepEqual(post(6, C.IBV_WR_TAG_ADD, { add: { tag: 2 } }), [0, 6n, C.IBV_WC_TM_ADD, 1]);
    const third = s.ibv_ops_wr.create({ opcode: C.IBV_WR_TAG_ADD });
    assert.deepEqual([c.ibv_post_srq_ops(srq, third, bad), bad[0]], [C.ENOMEM, c.addressOf(third)]);
    assert.deepEqual(post(7, C.IBV_WR_TAG_DEL, { handle: 1 }), [0, 7n, C.IBV_WC_TM_DEL, 1]);
  }),
);

test(
  "the device's clock is read whole, and goes forward",
  withBench(({ context }) => {
    const [first, second] = [0, 1].map(() => {
      const values = s.ibv_values_ex.create({ comp_mask: C.IBV_VALUES_MASK_RAW_CLOCK });
      ok(c.ibv_query_rt_values_ex(context, values));
      return values.raw_clock.tv_nsec;
    });
    assert.ok(2n ** 60n < first && first < second, `${first}, ${second}`);
  }),
);

test(
  "a flush throws ENOSYS where the library's queue pair has no slot for it",
  { skip: libibverbs.has("ibv_wr_opcode_str") && "the library has flush" },
  () =>
    assert.throws(() => c.ibv_wr_flush(s.ibv_qp_ex.create(), 0, 0, 0, 0, 0), { code: "ENOSYS", call: "ibv_wr_flush" }),
);
