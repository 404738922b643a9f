import { efadv_query_ah } from "../../../ffi/efa/efadv.ts";
import { ibv_create_ah, ibv_destroy_ah, ibv_init_ah_from_wc } from "../../../ffi/verbs/address-handle.ts";
import { efadv_ah_attr } from "../../../structs/efadv.ts";
import { ibv_ah_attr } from "../../../structs/verbs.ts";
import { check, created, destroyed, inner, inspectAs, madeByLibrary, Resource, sameOwner } from "../../support/mod.ts";
import type { Lifetime } from "../../support/mod.ts";
import type { DeviceCore } from "../devices/device-core.ts";
import { choosePort } from "../devices/port.ts";
import type { ProtectionDomainCore } from "../memory/protection-domain-core.ts";
import { halves } from "../memory/remote-region.ts";
import { arrivals } from "./datagram.ts";
import { checkEndpoint, type Endpoint, pathTo } from "./endpoint.ts";
import { decodePath, encodePath, type NetworkPath, PATH_KEYS, pathAdvice } from "./path.ts";
import type { DatagramSender } from "./senders.ts";

/** Where a datagram goes. */
export interface Destination {
  /** The path to the receiver's port, or to a multicast group. */
  addressHandle: AddressHandle;
  /** The receiver's queue pair number, or 0xffffff for a multicast group. */
  qpNumber: number;
  /** The receiver's Q_Key. 0x11111111 by default, which is also the default of a UD or SRD queue pair. */
  qkey?: number;
}

const CALL = "ibv_create_ah";

function pathOf(
  context: DeviceCore,
  target: NetworkPath | Endpoint | DatagramSender,
  overrides: NetworkPath,
): NetworkPath {
  if (typeof target !== "object" || target === null) throw check.wrongType("target", "an object", target);
  const arrival = arrivals.get(target);
  if (arrival) {
    sameOwner("target", arrival.context, context, "device");
    const { port } = choosePort(context, overrides.port ?? arrival.port);
    const back = ibv_ah_attr.create();
    if (ibv_init_ah_from_wc(context.handle, port, arrival.completion, arrival.header, back) === 0) {
      return { ...decodePath(back), ...overrides.gid !== undefined && { gidIndex: undefined } };
    }
    // C looks for the datagram's destination among the port's GIDs, where a multicast group is not.
    const { lid, gid, serviceLevel } = target as DatagramSender;
    return { port, lid, gid, serviceLevel };
  }
  if (!("qpNumber" in target)) return check.options("target", target, PATH_KEYS);
  const endpoint = checkEndpoint({ psn: 0, ...target });
  if (overrides.gid !== undefined) return { lid: endpoint.lid };
  return pathTo(CALL, context, choosePort(context, overrides.port), overrides.gidIndex, endpoint);
}

/** Records where a handle's number leads, so that datagrams can name their sender. Returns what undoes that. */
function noteNumber({ senders }: DeviceCore, handle: bigint, gid: string | undefined): () => void {
  if (!senders) return () => {};
  const raw = efadv_ah_attr.create();
  return efadv_query_ah(handle, raw, efadv_ah_attr.size) === 0 ? senders.note(raw.ahn, gid) : () => {};
}

/** The hidden half of an `AddressHandle`. */
export interface AddressHandleCore {
  readonly lifetime: Lifetime;
  readonly domain: ProtectionDomainCore;
  /** The halves of its address, as work requests copy them. */
  readonly low: number;
  readonly high: number;
  readonly maxQpNumber: number;
}

/** The path that datagrams take to one port or multicast group: an `ibv_ah`. */
export class AddressHandle extends Resource {
  /** @internal */
  declare readonly [inner]: AddressHandleCore;
  /** The path, with every default filled in. */
  readonly path: Readonly<NetworkPath>;

  /** @internal */
  constructor(
    key: typeof inner,
    domain: ProtectionDomainCore,
    target: NetworkPath | Endpoint | DatagramSender,
    path: NetworkPath | undefined,
  ) {
    madeByLibrary(key, "pd.createAddressHandle()");
    const overrides = check.options("path", path, PATH_KEYS);
    domain.lifetime.use(CALL);
    const attributes = encodePath(CALL, domain.context, { ...pathOf(domain.context, target, overrides), ...overrides });
    const advice = pathAdvice(domain.context, attributes);
    const handle = created(CALL, ibv_create_ah(domain.lifetime.use(CALL), attributes), advice);
    const decoded = Object.freeze(decodePath(attributes));
    const forget = noteNumber(domain.context, handle, decoded.gid);
    const lifetime = domain.own("address handle", handle, () => {
      forget();
      destroyed("ibv_destroy_ah", ibv_destroy_ah(handle));
    });
    super(lifetime);
    const { low, high } = halves(handle);
    this[inner] = { lifetime, domain, low, high, maxQpNumber: domain.context.provider.maxQpNumber };
    this.path = decoded;
  }
}

inspectAs(AddressHandle, "path");
