import { ibv_wc_flags } from "../../../structs/enums/requests.ts";
import { ibv_grh, ibv_wc } from "../../../structs/verbs.ts";
import { bytesOf } from "../../../structs/view.ts";
import { closedError } from "../../support/mod.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { formatGid } from "../devices/gid.ts";
import type { DatagramSender } from "./senders.ts";

const WORDS = ibv_wc.size >> 2;
const SOURCE_NUMBER = ibv_wc.offsetOf("src_qp") >> 2;
const SOURCE_LID = ibv_wc.offsetOf("slid") >> 2;
const SOURCE_LID_SHIFT = 8 * (ibv_wc.offsetOf("slid") & 3);

/** A received datagram. */
export interface Datagram {
  /** The payload, as a view of the receive's memory. */
  readonly bytes: Uint8Array;
  /** Who sent it. */
  readonly sender: DatagramSender;
}

/** What C needs to make an address handle that answers a datagram. */
export interface Arrival {
  readonly context: DeviceCore;
  readonly port: number | undefined;
  readonly completion: Uint8Array;
  readonly header: Uint8Array;
}

export const arrivals: WeakMap<object, Arrival> = new WeakMap();

/** The room for a global route header, which comes before every UD datagram whether the packet had one or not. */
export const HEADER_LENGTH = 40;

/** RoCE v2 over IPv4 leaves its 20-byte IP header at the end of the room. Its checksum tells it from a GID. */
function holdsIpv4(header: Uint8Array): boolean {
  let sum = 0;
  for (let i = 20; i < HEADER_LENGTH; i += 2) sum += header[i] << 8 | header[i + 1];
  return header[0] >> 4 !== 6 || (header[20] === 0x45 && sum % 0xffff === 0);
}

function sourceGid(header: Uint8Array): string {
  return holdsIpv4(header) ? `::ffff:${header.subarray(32, 36).join(".")}` : formatGid(ibv_grh.view(header).sgid.raw);
}

/** The sender of entry `index`, on a device that has `Senders`. It serves as an endpoint, and needs no {@link Arrival}. */
export function numberedSender({ words, source }: CompletionListCore, index: number): DatagramSender | undefined {
  const at = index * WORDS;
  return source!.context.senders?.find(words[at + SOURCE_LID] >>> SOURCE_LID_SHIFT & 0xffff, words[at + SOURCE_NUMBER]);
}

/** The same on any other device, where `buffer` is the first segment of the receive. */
export function routedSender(entries: CompletionListCore, index: number, buffer: Uint8Array): DatagramSender {
  const completion = entries.view(index);
  const header = new Uint8Array(HEADER_LENGTH);
  header.set(buffer.subarray(0, HEADER_LENGTH));
  const routed = completion.wc_flags & ibv_wc_flags.IBV_WC_GRH && buffer.length >= HEADER_LENGTH;
  const sender = Object.freeze({
    qpNumber: completion.src_qp,
    lid: completion.slid,
    gid: routed ? sourceGid(header) : undefined,
    serviceLevel: completion.sl,
  });
  const { context } = entries.source!;
  arrivals.set(sender, { context, port: entries.pair(index)?.port, completion: bytesOf(completion).slice(), header });
  return sender;
}

/** The datagram of entry `index`, which has `byteLength` bytes with its header, at the start of `buffer`. */
export function readDatagram(
  entries: CompletionListCore,
  index: number,
  buffer: Uint8Array,
  byteLength: number,
): Datagram {
  const sender = numberedSender(entries, index);
  if (!sender) {
    return { bytes: buffer.subarray(HEADER_LENGTH, byteLength), sender: routedSender(entries, index, buffer) };
  }
  const pair = entries.pair(index);
  if (!pair) throw closedError("ibv_poll_cq", "the datagram's queue pair, whose type says where its payload begins,");
  return { bytes: buffer.subarray(pair.headerLength, byteLength), sender };
}
