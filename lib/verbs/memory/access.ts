import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { check } from "../../support/mod.ts";
import type { Provider } from "../devices/providers.ts";

/** What peers may do. Each is off unless it is asked for. */
export interface RemoteAccess {
  /** Peers may read the memory. */
  remoteRead?: boolean;
  /** Peers may write to the memory. */
  remoteWrite?: boolean;
  /** Peers may run atomic operations on the memory. */
  remoteAtomic?: boolean;
}

/** What may be done with registered memory, and how it is registered. */
export interface Access extends RemoteAccess {
  /** The device may write to it, as a receive or a read does. On by default, and needed for any remote change. */
  localWrite?: boolean;
  /**
   * This side's reads may land in it, on any transport. On iWARP that turns `remoteWrite` on, since the response to a
   * read arrives as a write. On InfiniBand and RoCE it gives peers nothing.
   */
  readTarget?: boolean;
  /** Peers may `flush` their writes until every reader sees them. Needs `remoteWrite`, and `flush` in the device's attributes. */
  remoteFlush?: boolean;
  /** Peers may `flush` their writes until they survive a loss of power. The memory must be persistent memory. */
  remotePersist?: boolean;
  /** Memory windows may be bound to it. */
  bindWindows?: boolean;
  /** Pages are not pinned, but mapped as the device touches them. Needs `onDemandPaging` in the device's attributes. */
  onDemand?: boolean;
  /** The device may reorder its writes, which is faster on some platforms. Ignored where it is not supported. */
  relaxedOrdering?: boolean;
}

const FLAGS = {
  remoteRead: ibv_access_flags.IBV_ACCESS_REMOTE_READ,
  remoteWrite: ibv_access_flags.IBV_ACCESS_REMOTE_WRITE,
  remoteAtomic: ibv_access_flags.IBV_ACCESS_REMOTE_ATOMIC,
  remoteFlush: ibv_access_flags.IBV_ACCESS_FLUSH_GLOBAL,
  remotePersist: ibv_access_flags.IBV_ACCESS_FLUSH_PERSISTENT,
  localWrite: ibv_access_flags.IBV_ACCESS_LOCAL_WRITE,
  bindWindows: ibv_access_flags.IBV_ACCESS_MW_BIND,
  onDemand: ibv_access_flags.IBV_ACCESS_ON_DEMAND,
  relaxedOrdering: ibv_access_flags.IBV_ACCESS_RELAXED_ORDERING,
};

export const FLUSH_ACCESS: number = FLAGS.remoteFlush | FLAGS.remotePersist;

export const REMOTE_ACCESS_KEYS = ["remoteRead", "remoteWrite", "remoteAtomic"] as const;
const FLAG_KEYS = [
  ...REMOTE_ACCESS_KEYS,
  "remoteFlush",
  "remotePersist",
  "localWrite",
  "bindWindows",
  "onDemand",
  "relaxedOrdering",
] as const;
export const ACCESS_KEYS = [...FLAG_KEYS, "readTarget"] as const;

/** The `ibv_access_flags` for the remote part of `access`. */
export function remoteAccessFlags(access: RemoteAccess): number {
  return REMOTE_ACCESS_KEYS.reduce((bits, key) => check.flag(key, access[key]) ? bits | FLAGS[key] : bits, 0);
}

/** The `ibv_access_flags` for `access`. */
export function accessFlags(provider: Provider, access: Access): number {
  const bits = FLAG_KEYS.reduce(
    (bits, key) => check.flag(key, access[key], key === "localWrite") ? bits | FLAGS[key] : bits,
    0,
  );
  if (bits & (FLAGS.remoteWrite | FLAGS.remoteAtomic) && !(bits & FLAGS.localWrite)) {
    throw new TypeError("localWrite must not be false when remoteWrite or remoteAtomic is set");
  }
  if (bits & FLUSH_ACCESS && !(bits & FLAGS.remoteWrite)) {
    throw new TypeError("remoteWrite must be set when remoteFlush or remotePersist is");
  }
  if (!check.flag("readTarget", access.readTarget)) return bits;
  if (!(bits & FLAGS.localWrite)) throw new TypeError("localWrite must not be false when readTarget is set");
  return provider.readsNeedRemoteWrite ? bits | FLAGS.remoteWrite : bits;
}

/** Whether reads can land in memory that has these `ibv_access_flags`. */
export function takesReads(provider: Provider, bits: number): boolean {
  return (bits & (provider.readsNeedRemoteWrite ? FLAGS.remoteWrite : FLAGS.localWrite)) !== 0;
}

export function remoteAccessOf(bits: number): Required<RemoteAccess> {
  return Object.fromEntries(REMOTE_ACCESS_KEYS.map((key) => [key, (bits & FLAGS[key]) !== 0])) as Required<
    RemoteAccess
  >;
}

export function accessOf(provider: Provider, bits: number): Required<Access> {
  const flags = Object.fromEntries(FLAG_KEYS.map((key) => [key, (bits & FLAGS[key]) !== 0]));
  return { ...flags, readTarget: takesReads(provider, bits) } as Required<Access>;
}
