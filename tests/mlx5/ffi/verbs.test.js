import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import {
  ALL_ACCESS,
  C,
  completion,
  decode,
  encode,
  numberOf,
  ok,
  postRecv,
  postSend,
  QKEY,
  refused,
  withBench,
} from "../../support/c-level.js";
import { testXrc } from "../../support/c-level-xrc.js";

const building = (send_ops_flags) => ({ comp_mask: C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS, send_ops_flags });

function extendedCq(bench, wc_flags) {
  return bench.own(
    c.ibv_create_cq_ex(bench.context, s.ibv_cq_init_attr_ex.create({ cqe: 8, wc_flags })),
    c.ibv_destroy_cq,
  );
}

testXrc({ legacySymbols: false });

test(
  "a slot counts only if the context is extended and its table reaches that far",
  withBench((bench) => {
    const table = c.structAt(s.verbs_context, bench.context - BigInt(s.verbs_context.offsetOf("context")));
    const reach = BigInt(s.verbs_context.size - s.verbs_context.offsetOf("create_cq_ex"));
    const create = () => c.ibv_create_cq_ex(bench.context, s.ibv_cq_init_attr_ex.create({ cqe: 1 }));
    const { sz, context: { abi_compat } } = table;
    table.sz = reach - 1n;
    refused(create(), C.EOPNOTSUPP);
    table.sz = reach;
    bench.own(create(), c.ibv_destroy_cq);
    table.context.abi_compat = 0n;
    refused(create(), C.EOPNOTSUPP);
    [table.sz, table.context.abi_compat] = [sz, abi_compat];
  }, "mlx5_0"),
);

test(
  "an extended queue gives a datagram's source, and timestamps of 64 bits",
  withBench((bench) => {
    const { sge } = bench.region();
    const cq = extendedCq(
      bench,
      C.IBV_WC_STANDARD_FLAGS | C.IBV_WC_EX_WITH_COMPLETION_TIMESTAMP | C.IBV_WC_EX_WITH_COMPLETION_TIMESTAMP_WALLCLOCK,
    );
    const [a, b] = [bench.datagramQp(bench.cq()), bench.datagramQp(cq)];
    postRecv(b, sge(64, 64));
    bench.path.sl = 3;
    postSend(a, sge(0, 4), {
      opcode: C.IBV_WR_SEND,
      wr: { ud: { ah: bench.ah(), remote_qpn: numberOf(b), remote_qkey: QKEY } },
    });
    ok(c.ibv_start_poll(cq, s.ibv_poll_cq_attr.create()));
    const source = [
      c.ibv_wc_read_src_qp(cq),
      c.ibv_wc_read_slid(cq),
      c.ibv_wc_read_sl(cq),
      c.ibv_wc_read_dlid_path_bits(cq),
    ];
    const [ticks, wallclock] = [c.ibv_wc_read_completion_ts(cq), c.ibv_wc_read_completion_wallclock_ns(cq)];
    c.ibv_end_poll(cq);
    assert.deepEqual(source, [numberOf(a), bench.port.lid, 3, 0]);
    assert.ok(ticks > 1n << 60n);
    assert.ok(Math.abs(Number(wallclock / 1_000_000n) - Date.now()) < 60_000);
  }, "mlx5_0"),
);

test(
  "a send of several inline pieces invalidates the peer's window",
  withBench((bench) => {
    const { bytes, sge, mr, addr } = bench.region(256, ALL_ACCESS | C.IBV_ACCESS_MW_BIND);
    const [sendCq, recvCq] = [bench.cq(), extendedCq(bench, C.IBV_WC_STANDARD_FLAGS)];
    const [a, b] = [bench.qp(sendCq, building(C.IBV_QP_EX_WITH_SEND_WITH_INV)), bench.qp(sendCq, { recv_cq: recvCq })];
    bench.connect(a, b);
    const mw = bench.own(c.ibv_alloc_mw(bench.pd, C.IBV_MW_TYPE_2), c.ibv_dealloc_mw);
    const rkey = c.ibv_inc_rkey(c.structAt(s.ibv_mw, mw).rkey);
    postSend(b, null, { opcode: C.IBV_WR_BIND_MW, bind_mw: { mw, rkey, bind_info: { mr, addr, length: 8 } } });
    completion(sendCq);
    postRecv(b, sge(0, 8));

    const [qp, text, pieces] = [c.ibv_qp_to_qp_ex(a), encode("abcd"), s.ibv_data_buf.array(2)];
    pieces.forEach((piece, index) =>
      Object.assign(piece, { addr: c.addressOf(text.subarray(2 - 2 * index)), length: 2 })
    );
    c.ibv_wr_start(qp);
    c.ibv_wr_send_inv(qp, rkey);
    c.ibv_wr_set_inline_data_list(qp, 2, pieces[0]);
    ok(c.ibv_wr_complete(qp));
    ok(c.ibv_start_poll(recvCq, s.ibv_poll_cq_attr.create()));
    const invalidated = c.ibv_wc_read_invalidated_rkey(recvCq);
    c.ibv_end_poll(recvCq);
    assert.deepEqual([invalidated, decode(bytes, 0, 4), decode(text, 0, 4)], [rkey, "cdab", "abcd"]);
  }, "mlx5_0"),
);
