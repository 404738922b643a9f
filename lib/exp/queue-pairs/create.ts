/** Makes C queue pairs through either library. Each function returns 0n and leaves errno set if it cannot. */

import { mlx5dv_create_qp } from "../../../ffi/exp/mlx5dv.ts";
import { ibv_exp_create_qp } from "../../../ffi/exp/queues.ts";
import { contextOf } from "../../../ffi/verbs/dispatch.ts";
import { ibv_exp_qp_init_attr_comp_mask } from "../../../structs/enums/exp-queues.ts";
import { mlx5dv_dc_type, mlx5dv_qp_init_attr_mask } from "../../../structs/enums/mlx5dv.ts";
import { ibv_qp_create_send_ops_flags, ibv_qp_init_attr_mask, ibv_qp_type } from "../../../structs/enums/queues.ts";
import { ibv_exp_qp_init_attr } from "../../../structs/exp.ts";
import { mlx5dv_qp_init_attr } from "../../../structs/mlx5dv.ts";
import { type ibv_qp_init_attr, ibv_qp_init_attr_ex } from "../../../structs/verbs.ts";

/** The members that every kind of creation attributes begins with. */
export type Queues = Pick<ibv_qp_init_attr, "send_cq" | "recv_cq" | "srq" | "cap" | "qp_type" | "sq_sig_all">;

type Members<S extends { create(init?: never): unknown }> = Parameters<S["create"]>[0];

const operations = ibv_qp_create_send_ops_flags;

/** Sends, writes and reads: as flags for their builders, and equally as a bit for each opcode. */
export const TRANSFERS: number = Number(
  operations.IBV_QP_EX_WITH_SEND | operations.IBV_QP_EX_WITH_SEND_WITH_IMM | operations.IBV_QP_EX_WITH_RDMA_WRITE |
    operations.IBV_QP_EX_WITH_RDMA_WRITE_WITH_IMM | operations.IBV_QP_EX_WITH_RDMA_READ,
);

function common({ send_cq, recv_cq, srq, cap, qp_type, sq_sig_all }: Queues): Queues {
  return { send_cq, recv_cq, srq, cap, qp_type, sq_sig_all };
}

/** Calls `ibv_exp_create_qp`. The `cap` of `queues` becomes what was granted. */
export function createExp(pd: bigint, queues: Queues, members: Members<typeof ibv_exp_qp_init_attr>): bigint {
  const attributes = ibv_exp_qp_init_attr.create({ ...common(queues), ...members, pd });
  const { IBV_EXP_QP_INIT_ATTR_PD, IBV_EXP_QP_INIT_ATTR_CREATE_FLAGS } = ibv_exp_qp_init_attr_comp_mask;
  attributes.comp_mask |= IBV_EXP_QP_INIT_ATTR_PD | IBV_EXP_QP_INIT_ATTR_CREATE_FLAGS;
  const handle = ibv_exp_create_qp(contextOf(pd), attributes);
  if (handle !== 0n) queues.cap = attributes.cap;
  return handle;
}

/** Calls `mlx5dv_create_qp`. The `cap` of `queues` becomes what was granted. */
export function createMlx5(
  pd: bigint,
  queues: Queues,
  members: Members<typeof ibv_qp_init_attr_ex>,
  direct: Members<typeof mlx5dv_qp_init_attr>,
): bigint {
  const attributes = ibv_qp_init_attr_ex.create({ ...common(queues), ...members, pd });
  const { IBV_QP_INIT_ATTR_PD, IBV_QP_INIT_ATTR_SEND_OPS_FLAGS } = ibv_qp_init_attr_mask;
  attributes.comp_mask = IBV_QP_INIT_ATTR_PD | (attributes.send_ops_flags ? IBV_QP_INIT_ATTR_SEND_OPS_FLAGS : 0);
  const handle = mlx5dv_create_qp(contextOf(pd), attributes, mlx5dv_qp_init_attr.create(direct));
  if (handle !== 0n) queues.cap = attributes.cap;
  return handle;
}

/** A DC initiator receives nothing, yet both libraries want a completion queue for its receives. */
export function createMlx5Initiator(pd: bigint, queues: Queues): bigint {
  const members = { qp_type: ibv_qp_type.IBV_QPT_DRIVER, recv_cq: queues.send_cq, send_ops_flags: TRANSFERS };
  return createMlx5(pd, queues, members, {
    comp_mask: mlx5dv_qp_init_attr_mask.MLX5DV_QP_INIT_ATTR_MASK_DC,
    dc_init_attr: { dc_type: mlx5dv_dc_type.MLX5DV_DCTYPE_DCI },
  });
}
