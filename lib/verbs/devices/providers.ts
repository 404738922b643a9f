/**
 * Where providers differ. This is the only file that knows a vendor or a transport by name.
 *
 * Add a trait only for what cannot be found out by asking the device or by trying. Give it the value that InfiniBand's
 * verbs promise in `STANDARD`, and the other value in the rows of the providers that differ.
 */

import { libc } from "../../../ffi/libc.ts";
import { ibv_transport_type } from "../../../structs/enums/device.ts";
import { ibv_wr_opcode } from "../../../structs/enums/requests.ts";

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
  /** A completion queue that is armed for solicited messages never reports one. */
  readonly noSolicitedEvents: boolean;
  /** `post_send` can return 0 for a list of which only a part fitted. It still sets `bad_wr`. */
  readonly hidesFullQueue: boolean;
  /** It refuses a receive that has no segment, and takes one whose segment is empty. */
  readonly needsReceiveSegment: boolean;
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
  noSolicitedEvents: false,
  hidesFullQueue: false,
  needsReceiveSegment: false,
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
};

const { IBV_WR_SEND_WITH_IMM, IBV_WR_RDMA_WRITE_WITH_IMM, IBV_WR_LOCAL_INV } = ibv_wr_opcode;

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
  { name: "QLogic", vendors: [0x1077], traits: { needsDraining: true } },
  { name: "HiSilicon", vendors: [0x19e5], traits: { copiesSmallMessages: true } },
];

/** The traits of a device, from its `transport_type` and its `vendor_id`. */
export function traitsOf(transport: number, vendor: number): Provider {
  const rows = ROWS.filter((row) => row.transport === transport || row.vendors?.includes(vendor));
  const provider: Provider = Object.assign({}, STANDARD, ...rows.map(({ traits }) => traits));
  const turnedOff = provider.copyingVariable !== undefined && libc.getenv(provider.copyingVariable) === "0";
  return turnedOff ? { ...provider, copiesSmallMessages: false } : provider;
}
