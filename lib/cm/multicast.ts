import { rdma_join_multicast, rdma_join_multicast_ex, rdma_leave_multicast } from "../../ffi/cm/connection.ts";
import { RdmaError } from "../../ffi/error.ts";
import { addressOf, errno } from "../../ffi/memory.ts";
import { rdma_cm_join_mc_attr_ex } from "../../structs/cm.ts";
import { rdma_cm_join_mc_attr_mask, rdma_cm_mc_join_flags } from "../../structs/enums/cm.ts";
import {
  check,
  closedError,
  failure,
  inner,
  inspectAs,
  life,
  Lifetime,
  madeByLibrary,
  Resource,
  unsupported,
  Waiters,
} from "../support/mod.ts";
import type { WaitOptions } from "../support/mod.ts";
import { formatGid } from "../verbs/internal.ts";
import type { Destination } from "../verbs/mod.ts";
import { encodeAddress, familyOf, formatIp, type Ip, isMulticast, parseHost } from "./addresses/address.ts";
import { eventError } from "./errors.ts";
import type { EventCopy } from "./events/event-copy.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";
import { readDestination } from "./parameters.ts";
import { queuePairOf } from "./queue-pair.ts";

const CALL = "rdma_join_multicast";

/** The options of {@link CmIdentifier.joinMulticast}. */
export interface CmJoinMulticastOptions extends WaitOptions {
  /** The group's multicast address. On RoCE v2, Linux takes only an IPv4 one. */
  host: string;
  /** Joins only to send, so that the group's traffic does not come this way. */
  sendOnly?: boolean;
}

/**
 * Membership of a multicast group. Closing it leaves the group, with `rdma_leave_multicast`. It also closes with its
 * identifier or queue pair, and on `RDMA_CM_EVENT_MULTICAST_ERROR`. Its `handle` is that of its identifier.
 */
export class MulticastMembership extends Resource {
  /** The group's IP address. */
  readonly host: string;
  /** The group's GID. */
  readonly gid: string;
  /** The group's LID, on InfiniBand. */
  readonly lid: number;
  /** Where to send, to reach every member. It is of use for as long as the membership is open. */
  readonly destination: Destination;

  /** @internal */
  constructor(key: typeof inner, lifetime: Lifetime, host: string, core: CmIdentifierCore, copy: EventCopy) {
    madeByLibrary(key, "identifier.joinMulticast()");
    super(lifetime);
    const { grh, dlid } = copy.event.param.ud.ah_attr;
    this.host = host;
    this.gid = formatGid(grh.dgid.raw);
    this.lid = dlid;
    this.destination = readDestination(copy, core.queuePair!, lifetime);
  }
}

inspectAs(MulticastMembership, "host", "gid", "lid");

let lastContext = 0n;

function startJoin(id: bigint, address: Uint8Array, sendOnly: boolean, context: bigint): number {
  if (!sendOnly) return rdma_join_multicast(id, address, context);
  const { RDMA_CM_JOIN_MC_ATTR_ADDRESS, RDMA_CM_JOIN_MC_ATTR_JOIN_FLAGS } = rdma_cm_join_mc_attr_mask;
  const attributes = rdma_cm_join_mc_attr_ex.create({
    comp_mask: RDMA_CM_JOIN_MC_ATTR_ADDRESS | RDMA_CM_JOIN_MC_ATTR_JOIN_FLAGS,
    join_flags: rdma_cm_mc_join_flags.RDMA_MC_JOIN_FLAG_SENDONLY_FULLMEMBER,
    addr: addressOf(address),
  });
  return rdma_join_multicast_ex(id, attributes, context);
}

/** The kernel's own code for what it does not support, which was never meant to reach a program. */
const ENOTSUPP = 524;

function joinError(code: number, ip: Ip): RdmaError {
  if (code === ENOTSUPP && familyOf(ip) === 6) {
    return unsupported(CALL, `Linux cannot join an IPv6 group such as ${formatIp(ip)} on RoCE v2; use an IPv4 group`);
  }
  return failure(CALL, code, {
    ENODEV: "the device's network interface is gone or down",
    EINVAL: `the device cannot join ${formatIp(ip)}`,
  });
}

function checkGroup(value: unknown): Ip {
  const ip = parseHost("host", value);
  if (typeof ip !== "string" && isMulticast(ip)) return ip;
  throw new RangeError(`host must be a multicast address, in 224.0.0.0/4 or ff00::/8, not ${check.describe(value)}`);
}

export async function joinMulticast(
  core: CmIdentifierCore,
  options: CmJoinMulticastOptions,
): Promise<MulticastMembership> {
  const given = check.options("options", options, ["host", "sendOnly", "signal"]);
  const ip = checkGroup(given.host);
  const sendOnly = check.flag("sendOnly", given.sendOnly);
  const signal = check.signal(given.signal);
  if (!core.datagrams) throw new TypeError('multicast needs an identifier whose portSpace is "udp" or "ipoib"');
  const id = core.use(CALL, ["bound", "address-resolved"]);
  // librdmacm attaches the queue pair as the join completes, and never later.
  const queuePair = queuePairOf(core, CALL);
  const host = formatIp(ip);
  if ([...core.groups.values()].some((group) => group.host === host)) {
    throw new RdmaError(`the identifier has joined ${host} already`, { code: "EADDRINUSE", call: CALL });
  }

  const address = encodeAddress(ip, 0);
  const context = ++lastContext;
  if (startJoin(id, address, sendOnly, context) !== 0) throw joinError(errno(), ip);
  const joining = new Waiters<MulticastMembership>((waiting) => core.hold(waiting));
  const lifetime = new Lifetime("multicast group", id, [core.lifetime, queuePair[life]], () => {
    core.groups.delete(context);
    joining.rejectAll(closedError(CALL, core.lifetime.open ? "the queue pair" : "the CM identifier"));
    // This fails only if the kernel has dropped the identifier, and the membership with it.
    rdma_leave_multicast(id, address);
  });
  const end = (cause: unknown): void => (joining.rejectAll(cause), lifetime.close());
  core.groups.set(context, {
    host,
    end,
    receive(copy): void {
      if (copy.type !== "RDMA_CM_EVENT_MULTICAST_JOIN") return end(eventError(core, { call: CALL, peer: host }, copy));
      try {
        joining.first?.resolve(new MulticastMembership(inner, lifetime, host, core, copy));
      } catch (error) {
        end(error);
      }
    },
  });
  try {
    return await joining.add(signal);
  } catch (error) {
    lifetime.close();
    throw error;
  }
}
