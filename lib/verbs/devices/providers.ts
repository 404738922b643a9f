/**
 * Where providers differ. This is the only file that knows a vendor or a transport by name.
 *
 * Add a trait only for what cannot be found out by asking the device or by trying. Give it the value that InfiniBand's
 * verbs promise in `STANDARD`, and the other value in the rows of the providers that differ.
 */

import { libc } from "../../../ffi/libc.ts";
import { ibv_transport_type } from "../../../structs/enums/device.ts";
import { ibv_qp_attr_mask } from "../../../structs/enums/queues.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";

/** How one device's provider behaves. */
export interface Provider {
  /** It has RC queue pairs only, and only RDMA CM can connect them. */
  readonly needsCm: boolean;
  /** The response to a read arrives as a remote write, so the read's target must allow those. */
  readonly readsNeedRemoteWrite: boolean;
  /** A send or write completes once the local TCP has its bytes. Only a read or a reply shows that the peer has them. */
  readonly completesBeforeDelivery: boolean;
  /** A send that finds no receive ends the connection, instead of being tried again. */
  readonly noRnrRetries: boolean;
  /** The side that connected must make the first send. */
  readonly clientSendsFirst: boolean;
  /** What RDMA CM's events say of the peer's read depths: the truth, the two swapped in a reply, or nothing to rely on. */
  readonly readDepths: "exact" | "swappedInReply" | "unreliable";
  /** `rdma_connect` itself waits for TCP, so a rejection that comes as an event is always a listener's doing. */
  readonly connectsInCall: boolean;
  /** The bytes of private data in any RDMA CM message, where the limit does not depend on the kind of message. */
  readonly maxPrivateData: number | undefined;
  /** A bit for each `ibv_wr_opcode` that it lacks, though no query says so. */
  readonly lackingOpcodes: number;
  /** It may still read an unsignaled request's memory after a later request has completed. */
  readonly holdsUnsignaledSends: boolean;
  /** It grants inline data, and then has the device fetch those bytes like any others. */
  readonly ignoresInline: boolean;
  /** A completion queue that is armed for solicited messages never reports one. */
  readonly noSolicitedEvents: boolean;
  /** `post_send` can return 0 for a list of which only a part fitted. It still sets `bad_wr`. */
  readonly hidesFullQueue: boolean;
  /** It refuses a receive that has no segment, and takes one whose segment is empty. */
  readonly needsReceiveSegment: boolean;
  /** A read or a write needs a segment too, and an empty one needs a valid key. */
  readonly needsKeyedSegment: boolean;
  /** The highest `retryCount` with which a dead peer is noticed. Above it, the device tries for ever. */
  readonly maxFiniteRetries: number;
  /** A failed responder raises no event, and receives that are posted afterwards are not flushed. */
  readonly failsSilently: boolean;
  /** A packet that the host's network stack refuses stops the queue pair. */
  readonly stopsOnUnsentPacket: boolean;
  /** After losing packets it can deliver a message of several packets with the wrong bytes. */
  readonly garblesRetries: boolean;
  /** In on-demand memory it copies from and to the start of a page, whatever place in the page was asked for. */
  readonly ignoresPageOffsets: boolean;
  /** The bit of a completion's flags that it sets in place of `IBV_WC_WITH_INV`, or 0. */
  readonly invalidationFlag: number;
  /** The most segments of a request that its builders add up rightly. */
  readonly maxBuilderSegments: number;
  /** Regions of this many bytes or more may be refused, although the device's limit is higher. */
  readonly doubtfulRegionLength: number;
  /** A queue pair must be in the error state, with its completions polled, before it is reset or destroyed. */
  readonly needsDraining: boolean;
  /** A small message comes inside its completion, and the CPU copies it to the receive's address during the poll. */
  readonly copiesSmallMessages: boolean;
  /** The environment variable that, set to 0, turns that copying off. */
  readonly copyingVariable: string | undefined;
  /** It has UD and SRD queue pairs only, and no RDMA CM. Its ports are neither InfiniBand nor Ethernet. */
  readonly datagramsOnly: boolean;
  /** It refuses an unsignaled request, unless the queue pair signals all. */
  readonly needsSignals: boolean;
  /** The `ibv_send_flags` that it refuses. */
  readonly lackingFlags: number;
  /** The longest receive. It cuts the length of a longer one down to its low bits. */
  readonly maxReceiveLength: number;
  /** The highest number of a destination. It cuts a higher one down to its low bits. */
  readonly maxQpNumber: number;
  /** It divides by a queue pair's receive segments, so each must have a receive queue. */
  readonly needsReceiveQueue: boolean;
  /** The `ibv_qp_attr_mask` bits that `ibv_query_qp` takes. */
  readonly queryMask: number;
  /** It leaves the completions of a destroyed queue pair in their queue, and the poll that drops one says `-EINVAL`. */
  readonly leavesCompletions: boolean;
  /** A datagram has no header that names its sender. Its `slid` is the number of an address handle that leads there. */
  readonly namesSendersByHandle: boolean;
  /** What a failed completion's `vendor_err` means, where its status would mislead. */
  readonly vendorErrors: Readonly<Record<number, string>>;
}

const STANDARD: Provider = {
  needsCm: false,
  readsNeedRemoteWrite: false,
  completesBeforeDelivery: false,
  noRnrRetries: false,
  clientSendsFirst: false,
  readDepths: "exact",
  connectsInCall: false,
  maxPrivateData: undefined,
  lackingOpcodes: 0,
  holdsUnsignaledSends: false,
  ignoresInline: false,
  noSolicitedEvents: false,
  hidesFullQueue: false,
  needsReceiveSegment: false,
  needsKeyedSegment: false,
  maxFiniteRetries: 7,
  failsSilently: false,
  stopsOnUnsentPacket: false,
  garblesRetries: false,
  ignoresPageOffsets: false,
  invalidationFlag: 0,
  maxBuilderSegments: Infinity,
  doubtfulRegionLength: Infinity,
  needsDraining: false,
  copiesSmallMessages: false,
  copyingVariable: undefined,
  datagramsOnly: false,
  needsSignals: false,
  lackingFlags: 0,
  maxReceiveLength: 0x7fffffff,
  maxQpNumber: 0xffffff,
  needsReceiveQueue: false,
  queryMask: -1,
  leavesCompletions: false,
  namesSendersByHandle: false,
  vendorErrors: {},
};

const { IBV_WR_SEND_WITH_IMM, IBV_WR_RDMA_WRITE_WITH_IMM, IBV_WR_LOCAL_INV } = ibv_wr_opcode;
const { IBV_QP_STATE, IBV_QP_PKEY_INDEX, IBV_QP_PORT, IBV_QP_QKEY, IBV_QP_SQ_PSN, IBV_QP_CAP, IBV_QP_RNR_RETRY } =
  ibv_qp_attr_mask;

/** Why a device that is `datagramsOnly` refuses connections. */
export const NO_CONNECTIONS: string = "EFA has neither RDMA CM nor RC queue pairs. " +
  'Use a queue pair of type "srd" or "ud", as examples/efa.ts does';

/** A row applies to the devices that report its `transport`, or one of its `vendors`. Later rows win. */
const ROWS: { name: string; transport?: number; vendors?: number[]; traits: Partial<Provider> }[] = [
  {
    name: "iWARP",
    transport: ibv_transport_type.IBV_TRANSPORT_IWARP,
    traits: {
      needsCm: true,
      readsNeedRemoteWrite: true,
      completesBeforeDelivery: true,
      noRnrRetries: true,
      clientSendsFirst: true,
      readDepths: "unreliable",
      maxPrivateData: 255,
    },
  },
  {
    name: "Soft-iWARP",
    vendors: [0x626d74],
    traits: {
      maxPrivateData: 251,
      readDepths: "swappedInReply",
      connectsInCall: true,
      lackingOpcodes: 1 << IBV_WR_SEND_WITH_IMM | 1 << IBV_WR_RDMA_WRITE_WITH_IMM | 1 << IBV_WR_LOCAL_INV,
      holdsUnsignaledSends: true,
      noSolicitedEvents: true,
      hidesFullQueue: true,
      needsReceiveSegment: true,
    },
  },
  {
    name: "Soft-RoCE",
    vendors: [0xffffff],
    traits: {
      maxFiniteRetries: 6,
      failsSilently: true,
      stopsOnUnsentPacket: true,
      garblesRetries: true,
      ignoresPageOffsets: true,
      invalidationFlag: 0x4,
      maxBuilderSegments: 1,
      doubtfulRegionLength: 1 << 30,
    },
  },
  {
    name: "NVIDIA and Mellanox",
    vendors: [0x02c9, 0x15b3],
    traits: { copiesSmallMessages: true, copyingVariable: "MLX5_SCATTER_TO_CQE" },
  },
  {
    name: "EFA",
    transport: ibv_transport_type.IBV_TRANSPORT_UNSPECIFIED,
    vendors: [0x1d0f],
    traits: {
      datagramsOnly: true,
      needsSignals: true,
      lackingFlags: ibv_send_flags.IBV_SEND_FENCE | ibv_send_flags.IBV_SEND_SOLICITED,
      noSolicitedEvents: true,
      maxReceiveLength: 0xffff,
      needsReceiveQueue: true,
      needsReceiveSegment: true,
      needsKeyedSegment: true,
      maxQpNumber: 0xffff,
      queryMask: IBV_QP_STATE | IBV_QP_PKEY_INDEX | IBV_QP_PORT | IBV_QP_QKEY | IBV_QP_SQ_PSN | IBV_QP_CAP |
        IBV_QP_RNR_RETRY,
      needsDraining: true,
      leavesCompletions: true,
      namesSendersByHandle: true,
      vendorErrors: {
        4: "the request's address handle has been closed",
        7: "the peer refused the memory: the key is wrong or its region closed, the range is outside the region, " +
          "or the region lacks remoteRead or remoteWrite. An older device says this of a peer that is down, too",
        9: "the peer has no active queue pair of this type with that qpNumber and qkey",
        11: "the peer's receive is too short for the message",
        13: "the peer does not answer. Check its GID, and that the security group allows all traffic within itself",
        14: "the peer must make an address handle for this side before it can be read from or written to",
        15: "the peer has never answered. Check its GID, and that the security group allows all traffic within itself",
      },
    },
  },
  { name: "QLogic", vendors: [0x1077], traits: { needsDraining: true } },
  { name: "MANA", vendors: [0x1414], traits: { ignoresInline: true } },
  { name: "HiSilicon", vendors: [0x19e5], traits: { copiesSmallMessages: true } },
];

/** The traits of a device, from its `transport_type` and its `vendor_id`. */
export function traitsOf(transport: number, vendor: number): Provider {
  const rows = ROWS.filter((row) => row.transport === transport || row.vendors?.includes(vendor));
  const provider: Provider = Object.assign({}, STANDARD, ...rows.map(({ traits }) => traits));
  const turnedOff = provider.copyingVariable !== undefined && libc.getenv(provider.copyingVariable) === "0";
  return turnedOff ? { ...provider, copiesSmallMessages: false } : provider;
}
