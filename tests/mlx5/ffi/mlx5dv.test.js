import assert from "node:assert/strict";
import { test } from "node:test";
import * as c from "rdma-ffi/c";
import * as s from "rdma-ffi/structs";
import { expSupport } from "#source/ffi/exp/dispatch";
import {
  ALL_ACCESS,
  C,
  CAP,
  completion,
  decode,
  encode,
  modify,
  numberOf,
  ok,
  postSend,
  withBench,
} from "../../support/c-level.js";
import { assertMissing } from "../../support/c-level-exp.js";

function createQp(bench, cq, { send_ops_flags, ...init }, mlx5) {
  const comp_mask = C.IBV_QP_INIT_ATTR_PD | (send_ops_flags ? C.IBV_QP_INIT_ATTR_SEND_OPS_FLAGS : 0);
  const attr = s.ibv_qp_init_attr_ex.create({
    send_cq: cq,
    recv_cq: cq,
    pd: bench.pd,
    sq_sig_all: 1,
    comp_mask,
    send_ops_flags,
    ...init,
  });
  return bench.own(c.mlx5dv_create_qp(bench.context, attr, s.mlx5dv_qp_init_attr.create(mlx5)), c.ibv_destroy_qp);
}

function post(qp, wr_flags, build) {
  const builder = c.structAt(s.ibv_qp_ex, c.ibv_qp_to_qp_ex(qp));
  c.ibv_wr_start(builder);
  builder.wr_flags = wr_flags;
  build(builder, c.mlx5dv_qp_ex_from_ibv_qp_ex(builder));
  ok(c.ibv_wr_complete(builder));
}

test(
  "mlx5dv knows the device, and the experimental verbs of MLNX_OFED are missing",
  withBench((bench) => {
    const attr = s.mlx5dv_context.create();
    assert.deepEqual([c.mlx5dv_is_supported(bench.device), c.mlx5dv_query_device(bench.context, attr)], [true, 0]);
    assert.ok(attr.flags & BigInt(C.MLX5DV_CONTEXT_FLAGS_CQE_V1));
    assert.equal(expSupport(bench.context), "rdma-core");
    assertMissing(bench);
  }),
);

test(
  "a DC initiator writes to a target with its key, and not with another",
  withBench((bench) => {
    const { bytes, addr, lkey, rkey } = bench.region();
    const cq = bench.cq();
    const key = 0xfedc_ba98_7654_3211n;
    const srq = bench.own(
      c.ibv_create_srq(bench.pd, s.ibv_srq_init_attr.create({ attr: { max_wr: 1, max_sge: 1 } })),
      c.ibv_destroy_srq,
    );
    const dc = (dc_init_attr) => ({ comp_mask: C.MLX5DV_QP_INIT_ATTR_MASK_DC, dc_init_attr });
    const qp_type = C.IBV_QPT_DRIVER;
    const target = createQp(bench, cq, { qp_type, srq }, dc({ dc_type: C.MLX5DV_DCTYPE_DCT, dct_access_key: key }));
    const initiator = createQp(bench, cq, {
      qp_type,
      cap: { max_send_wr: 4, max_send_sge: 1 },
      send_ops_flags: C.IBV_QP_EX_WITH_RDMA_WRITE,
    }, dc({ dc_type: C.MLX5DV_DCTYPE_DCI }));
    const [[init, initMask], [rtr], [rts, rtsMask]] = bench.steps(0);
    modify(target, init, initMask);
    modify(target, rtr, C.IBV_QP_AV | C.IBV_QP_PATH_MTU | C.IBV_QP_MIN_RNR_TIMER);
    modify(initiator, init, initMask & ~C.IBV_QP_ACCESS_FLAGS);
    modify(initiator, rtr, C.IBV_QP_PATH_MTU | C.IBV_QP_AV);
    modify(initiator, rts, rtsMask);

    const write = (offset, dcKey) =>
      post(initiator, 0, (qp, mqp) => {
        c.ibv_wr_rdma_write(qp, rkey, addr + offset);
        c.mlx5dv_wr_set_dc_addr(mqp, bench.ah(), numberOf(target), dcKey);
        c.ibv_wr_set_sge(qp, lkey, addr, 2);
      });
    bytes.set(encode("dc...."));
    write(2n, key);
    completion(cq);
    write(4n, key - 1n);
    completion(cq, C.IBV_WC_REM_ACCESS_ERR);
    assert.equal(decode(bytes, 0, 6), "dcdc..");
  }, "mlx5_0"),
);

test(
  "a list key and an interleaved key gather the right bytes",
  withBench((bench) => {
    const { bytes, addr, lkey, rkey } = bench.region();
    const cq = bench.cq();
    const qp = createQp(bench, cq, {
      qp_type: C.IBV_QPT_RC,
      cap: { ...CAP, max_inline_data: 64 },
      send_ops_flags: C.IBV_QP_EX_WITH_RDMA_WRITE,
    }, {
      comp_mask: C.MLX5DV_QP_INIT_ATTR_MASK_SEND_OPS_FLAGS,
      send_ops_flags: C.MLX5DV_QP_EX_WITH_MR_LIST | C.MLX5DV_QP_EX_WITH_MR_INTERLEAVED,
    });
    bench.face(qp, numberOf(qp));
    bytes.set(encode("abcdefghijklmnop"));
    const gather = (length, layOut) => {
      const init = s.mlx5dv_mkey_init_attr.create({
        pd: bench.pd,
        create_flags: C.MLX5DV_MKEY_INIT_ATTR_FLAGS_INDIRECT,
        max_entries: 4,
      });
      const mkey = bench.own(c.mlx5dv_create_mkey(init), c.mlx5dv_destroy_mkey);
      post(qp, C.IBV_SEND_INLINE, (_, mqp) => layOut(mqp, mkey));
      assert.equal(completion(cq).opcode, C.MLX5DV_WC_UMR);
      const sge = s.ibv_sge.create({ length, lkey: c.structAt(s.mlx5dv_mkey, mkey).lkey });
      postSend(qp, sge, { opcode: C.IBV_WR_RDMA_WRITE, wr: { rdma: { remote_addr: addr + 64n, rkey } } });
      completion(cq);
      return decode(bytes, 64, length);
    };

    const list = s.ibv_sge.array(2);
    Object.assign(list[0], { addr: addr + 13n, length: 3, lkey });
    Object.assign(list[1], { addr, length: 2, lkey });
    assert.equal(gather(5, (mqp, mkey) => c.mlx5dv_wr_mr_list(mqp, mkey, ALL_ACCESS, 2, list[0])), "nopab");
    const strands = s.mlx5dv_mr_interleaved.array(2);
    Object.assign(strands[0], { addr, bytes_count: 2, bytes_skip: 1, lkey });
    Object.assign(strands[1], { addr: addr + 12n, bytes_count: 1, lkey });
    assert.equal(
      gather(9, (mqp, mkey) => c.mlx5dv_wr_mr_interleaved(mqp, mkey, ALL_ACCESS, 3, 2, strands[0])),
      "abmdengho",
    );
  }, "mlx5_0"),
);
