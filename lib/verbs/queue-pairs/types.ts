/** The types of queue pair, and what each carries. */

import { ibv_qp_create_send_ops_flags, ibv_qp_type } from "../../../structs/enums/queues.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";

/** Reliable connected, unreliable connected, unreliable datagram, EFA's reliable datagram, and the two ends of XRC. */
export type QueuePairType = "rc" | "uc" | "ud" | "srd" | "xrc-send" | "xrc-receive";

export const C_TYPES: Record<QueuePairType, number> = {
  "rc": ibv_qp_type.IBV_QPT_RC,
  "uc": ibv_qp_type.IBV_QPT_UC,
  "ud": ibv_qp_type.IBV_QPT_UD,
  "srd": ibv_qp_type.IBV_QPT_DRIVER,
  "xrc-send": ibv_qp_type.IBV_QPT_XRC_SEND,
  "xrc-receive": ibv_qp_type.IBV_QPT_XRC_RECV,
};

export const QUEUE_PAIR_TYPES = Object.keys(C_TYPES) as readonly QueuePairType[];

/** Whether each of its requests names a destination, in place of a connection. */
export function isDatagram(type: QueuePairType): boolean {
  return type === "ud" || type === "srd";
}

export function opcodeBits(...names: (keyof typeof ibv_wr_opcode)[]): number {
  return names.reduce((all, name) => all | 1 << ibv_wr_opcode[name], 0);
}

/** The `ibv_qp_create_send_ops_flags` for a set of opcodes. Only the two newest have other numbers there. */
export function sendOpsFlags(opcodes: number): bigint {
  const [flush, atomicWrite] = [opcodeBits("IBV_WR_FLUSH"), opcodeBits("IBV_WR_ATOMIC_WRITE")];
  return BigInt(opcodes & ~(flush | atomicWrite)) |
    (opcodes & flush ? ibv_qp_create_send_ops_flags.IBV_QP_EX_WITH_FLUSH : 0n) |
    (opcodes & atomicWrite ? ibv_qp_create_send_ops_flags.IBV_QP_EX_WITH_ATOMIC_WRITE : 0n);
}

/** A bit for each `ibv_wr_opcode` that a type carries. These are also its `ibv_qp_create_send_ops_flags`. */
export function opcodesOf(type: QueuePairType): number {
  const sends = opcodeBits("IBV_WR_SEND", "IBV_WR_SEND_WITH_IMM");
  const writes = opcodeBits("IBV_WR_RDMA_WRITE", "IBV_WR_RDMA_WRITE_WITH_IMM");
  const srd = sends | writes | opcodeBits("IBV_WR_RDMA_READ");
  const unreliable = sends | writes | opcodeBits("IBV_WR_LOCAL_INV", "IBV_WR_BIND_MW", "IBV_WR_SEND_WITH_INV");
  const reliable = unreliable |
    opcodeBits("IBV_WR_RDMA_READ", "IBV_WR_ATOMIC_CMP_AND_SWP", "IBV_WR_ATOMIC_FETCH_AND_ADD");
  return { "rc": reliable, "uc": unreliable, "ud": sends, srd, "xrc-send": reliable, "xrc-receive": 0 }[type];
}
