import { ibv_wc_flags } from "../../../structs/enums/requests.ts";
import { ibv_grh, ibv_wc } from "../../../structs/verbs.ts";
import { bytesOf } from "../../../structs/view.ts";
import { closedError } from "../../support/mod.ts";
import type { CompletionListCore } from "../completions/completion-list-core.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { formatGid } from "../devices/gid.ts";

/** Who sent a datagram. Pass it to `pd.createAddressHandle` to answer. */
export interface DatagramSender {
  /** The number of its queue pair. */
  readonly qpNumber: number;
  /** Its LID, on InfiniBand. */
  readonly lid: number;
  /** Its GID, if the packet had a global route header, as on RoCE. On EFA, if an address handle leads to it. */
  readonly gid: string | undefined;
  /** The service level of the packet. */
  readonly serviceLevel: number;
}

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

/** Where the provider `namesSendersByHandle`. Such a sender serves as an endpoint, and needs no {@link Arrival}. */
function readUnrouted(entries: CompletionListCore, index: number, buffer: Uint8Array): Datagram {
  const member = (name: "byte_len" | "src_qp" | "slid"): number => {
    const at = index * ibv_wc.size + ibv_wc.offsetOf(name);
    return entries.words[at >> 2] >>> 8 * (at & 3);
  };
  const { gid } = entries.source!.context.handleNumbers.get(member("slid") & 0xffff) ?? {};
  const pair = entries.pair(index);
  if (!pair) throw closedError("ibv_poll_cq", "the datagram's queue pair, whose type says where its payload begins,");
  return {
    bytes: buffer.subarray(pair.headerLength, member("byte_len")),
    sender: Object.freeze({ qpNumber: member("src_qp"), lid: 0, gid, serviceLevel: 0 }),
  };
}

/** The datagram of entry `index`, whose receive had `buffer` as its first segment. */
export function readDatagram(entries: CompletionListCore, index: number, buffer: Uint8Array): Datagram {
  if (entries.source!.context.provider.namesSendersByHandle) return readUnrouted(entries, index, buffer);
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
  return { bytes: buffer.subarray(HEADER_LENGTH, completion.byte_len), sender };
}
