import assert from "node:assert/strict";
import test from "node:test";
import { addressOfSymbol } from "#source/ffi/library";
import { noteGranted } from "#source/ffi/verbs/dispatch";
import { libibverbs } from "#source/ffi/verbs/library";
import { ibv_wr_flush } from "#source/ffi/verbs/tuning";
import * as s from "#source/structs/mod";

// rdma-core 45 to 48 have the slot, and no symbol that says so.
const skip = libibverbs.has("ibv_wr_opcode_str") && "the library has the symbol";

test("a flush reaches its slot once the library has granted one, and not before", { skip }, () => {
  // As a builder, memset takes the key for its byte, and the remote address for its count.
  const qp = s.ibv_qp_ex.create({ wr_flush: addressOfSymbol("memset") });
  const flush = () => ibv_wr_flush(qp, 7, 2, 0, 0, 0);
  const { IBV_QP_EX_WITH_FLUSH, IBV_QP_EX_WITH_SEND } = s.ibv_qp_create_send_ops_flags;
  const { IBV_QP_INIT_ATTR_SEND_OPS_FLAGS: comp_mask } = s.ibv_qp_init_attr_mask;

  noteGranted(s.ibv_qp_init_attr_ex.create({ send_ops_flags: IBV_QP_EX_WITH_FLUSH }));
  noteGranted(s.ibv_qp_init_attr_ex.create({ comp_mask, send_ops_flags: IBV_QP_EX_WITH_SEND }));
  assert.throws(flush, { code: "ENOSYS" });
  noteGranted(s.ibv_qp_init_attr_ex.create({ comp_mask, send_ops_flags: IBV_QP_EX_WITH_FLUSH }));
  flush();
  assert.equal(qp.qp_base.context, 0x0707n);
});
