import * as c from "../../../ffi/verbs/queue-pair.ts";
import { check, succeeded } from "../../support/mod.ts";
import { formatGid, parseGid } from "../devices/gid.ts";
import type { QueuePairCore } from "./queue-pair-core.ts";

/** A multicast group. */
export interface MulticastGroup {
  /** Its GID: an IPv6 multicast address or, on RoCE, an IPv4 one. */
  gid: string;
  /** Its LID, which InfiniBand needs. */
  lid?: number;
}

/** Joins or leaves a multicast group. Doing either twice does nothing. */
export function setMembership(qp: QueuePairCore, group: MulticastGroup, member: boolean): void {
  const call = member ? "ibv_attach_mcast" : "ibv_detach_mcast";
  const given = check.options("group", group, ["gid", "lid"]);
  const gid = parseGid("gid", given.gid);
  const lid = check.integer("lid", given.lid ?? 0, 0, check.MAX_U16);
  const handle = qp.lifetime.use(call);
  if (qp.type !== "ud") {
    throw new TypeError(`only a ud queue pair has multicast, and this is ${qp.type}`);
  }
  const key = `${formatGid(gid)} ${lid}`;
  if (qp.groups.has(key) === member) return;
  succeeded(call, (member ? c.ibv_attach_mcast : c.ibv_detach_mcast)(handle, gid, lid), {
    EINVAL: `${formatGid(gid)} with LID ${lid} is not a multicast group for this port. Its GID must be a multicast ` +
      "address and, on InfiniBand, its LID from 0xc000 to 0xfffe; the queue pair must have been activated",
    ENOMEM: "the device has no room for another multicast group or member; see device.query()",
  });
  if (member) qp.groups.set(key, [gid, lid]);
  else qp.groups.delete(key);
}
