/** The functions of an `ibv_qp_ex`. Those with arguments take the address of a request, and find them in that. */

import { readMember } from "../../../ffi/memory.ts";
import { bindFast, bindMembers, bindWalk } from "../../../ffi/runtime/mod.ts";
import type { Bound, Member, MemberCall, MemberWalk } from "../../../ffi/runtime/mod.ts";
import { ibv_data_buf, ibv_qp_ex, ibv_send_wr, ibv_sge } from "../../../structs/verbs.ts";
import { ASIDE_BYTES } from "./route.ts";

const at = (member: Parameters<typeof ibv_send_wr.offsetOf>[0], bytes: 4 | 8): Member => [
  ibv_send_wr.offsetOf(member),
  bytes,
];
/** A request's first segment lies just before it. */
const inSegment = (member: "lkey" | "addr" | "length", bytes: 4 | 8): Member => [
  ibv_sge.offsetOf(member) - ibv_sge.size,
  bytes,
];

const IMMEDIATE = at("imm_data", 4);
const REMOTE = [at("wr.rdma.rkey", 4), at("wr.rdma.remote_addr", 8)];
const ATOMIC = [at("wr.atomic.rkey", 4), at("wr.atomic.remote_addr", 8), at("wr.atomic.compare_add", 8)];
const DESTINATION = [at("wr.ud.ah", 8), at("wr.ud.remote_qpn", 4), at("wr.ud.remote_qkey", 4)];

/** What the calls for inline data take in place of a request: a count, an array's address, and that array. */
export const [PIECE_COUNT, PIECE_ARRAY, PIECES] = [0, 8, 16];

const MEMBERS = {
  wr_send_imm: [IMMEDIATE],
  wr_send_inv: [IMMEDIATE],
  wr_rdma_read: REMOTE,
  wr_rdma_write: REMOTE,
  wr_rdma_write_imm: [...REMOTE, IMMEDIATE],
  wr_atomic_cmp_swp: [...ATOMIC, at("wr.atomic.swap", 8)],
  wr_atomic_fetch_add: ATOMIC,
  wr_set_ud_addr: DESTINATION,
  wr_set_xrc_srqn: [at("qp_type.xrc.remote_srqn", 4)],
  wr_set_sge: [inSegment("lkey", 4), inSegment("addr", 8), inSegment("length", 4)],
  wr_set_sge_list: [at("num_sge", 4), at("sg_list", 8)],
  wr_set_inline_data: [[PIECES + ibv_data_buf.offsetOf("addr"), 8], [PIECES + ibv_data_buf.offsetOf("length"), 8]],
  wr_set_inline_data_list: [[PIECE_COUNT, 4], [PIECE_ARRAY, 8]],
} satisfies Record<string, Member[]>;

const PROTOTYPES = {
  wr_start: { parameters: ["native"], result: "void" },
  wr_complete: { parameters: ["native"], result: "i32" },
  wr_send: { parameters: ["native"], result: "void" },
  wr_local_inv: { parameters: ["native", "i32"], result: "void" },
  wr_bind_mw: { parameters: ["native", "u64", "i32", "u64"], result: "void" },
} as const;

export type BuilderCalls =
  & Record<keyof typeof MEMBERS, MemberCall>
  & { [S in keyof typeof PROTOTYPES]: Bound<typeof PROTOTYPES[S]> };

type Slot = keyof BuilderCalls;

/** Binds the `slots` that the `ibv_qp_ex` at `qp` has now. An empty one gives undefined. */
function bindSlots<S extends Slot, T>(qp: bigint, slots: S[], bind: (address: bigint, slot: S) => T): Record<S, T> {
  return Object.fromEntries(slots.map((slot) => {
    const address = readMember(ibv_qp_ex, qp, slot as Slot);
    return [slot, address === 0n ? undefined : bind(address, slot)];
  })) as Record<S, T>;
}

const bindPlain = (address: bigint, slot: keyof typeof PROTOTYPES): unknown => bindFast(address, PROTOTYPES[slot]);
const keysOf = <T extends object>(table: T): (keyof T)[] => Object.keys(table) as (keyof T)[];

export function bindBuilders(qp: bigint): BuilderCalls {
  return {
    ...bindSlots(qp, keysOf(PROTOTYPES), bindPlain),
    ...bindSlots(qp, keysOf(MEMBERS), (address, slot) => bindMembers(address, MEMBERS[slot])),
  } as BuilderCalls;
}

/** Each of the three adds a whole run of such requests, with their ids, destinations and segments. */
export type RunBuilders =
  & Pick<BuilderCalls, "wr_start" | "wr_complete">
  & Record<"wr_rdma_read" | "wr_rdma_write" | "wr_rdma_write_imm", MemberWalk>;

/** For reads and writes that have a destination, and whose ids go to C as they are. */
export function bindRunBuilders(qp: bigint): RunBuilders {
  const rest = [{
    address: readMember(ibv_qp_ex, qp, "wr_set_ud_addr"),
    members: DESTINATION.map(([offset, bytes]): Member => [offset + ASIDE_BYTES, bytes]),
  }, { address: readMember(ibv_qp_ex, qp, "wr_set_sge_list"), members: MEMBERS.wr_set_sge_list }];
  const links = {
    from: ibv_send_wr.offsetOf("wr_id"),
    to: ibv_qp_ex.offsetOf("wr_id"),
    next: ibv_send_wr.offsetOf("next"),
  };
  return {
    ...bindSlots(qp, ["wr_start", "wr_complete"], bindPlain),
    ...bindSlots(
      qp,
      ["wr_rdma_read", "wr_rdma_write", "wr_rdma_write_imm"],
      (address, slot) => bindWalk({ ...links, calls: [{ address, members: MEMBERS[slot] }, ...rest] }),
    ),
  } as RunBuilders;
}
