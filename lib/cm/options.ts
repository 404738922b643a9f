import { rdma_set_option } from "../../ffi/cm/identifier.ts";
import { rdma_option, rdma_option_level } from "../../structs/enums/cm.ts";
import { check, succeeded } from "../support/mod.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";

const CALL = "rdma_set_option";

/** The options of an identifier. */
export interface CmOptions {
  /** Lets identifiers that all set it bind to one address and port, so long as none listens. Set it before binding. */
  reuseAddress?: boolean;
  /** Whether a listener on every IPv6 address turns IPv4 peers away. Set it before binding. */
  ipv6Only?: boolean;
  /**
   * The IP type-of-service byte, which picks the traffic class or service level. On InfiniBand and RoCE the client
   * sets it for both directions, before resolving the route. A listener's counts only on iWARP, before it listens.
   */
  typeOfService?: number;
}

export const OPTION_NAMES = ["reuseAddress", "ipv6Only", "typeOfService"] as const;

export function checkOptions({ reuseAddress, ipv6Only, typeOfService }: CmOptions): CmOptions {
  check.flag("reuseAddress", reuseAddress);
  check.flag("ipv6Only", ipv6Only);
  if (typeOfService !== undefined) check.integer("typeOfService", typeOfService, 0, check.MAX_U8);
  return { reuseAddress, ipv6Only, typeOfService };
}

function set(core: CmIdentifierCore, name: string, option: number, value: Int32Array | Uint8Array): void {
  const result = rdma_set_option(core.use(CALL), rdma_option_level.RDMA_OPTION_ID, option, value, value.byteLength);
  succeeded(CALL, result, {
    EINVAL: `${name} cannot be set on a "${core.portSpace}" identifier whose state is "${core.state}"`,
    ENOSYS: `this kernel is too old for ${name}`,
  });
}

export function applyOptions(core: CmIdentifierCore, given: CmOptions): void {
  const { reuseAddress, ipv6Only, typeOfService } = given;
  const { RDMA_OPTION_ID_REUSEADDR, RDMA_OPTION_ID_TOS } = rdma_option;
  core.use(CALL, (ipv6Only ?? reuseAddress) === undefined ? undefined : ["idle"]);
  if (reuseAddress !== undefined) set(core, "reuseAddress", RDMA_OPTION_ID_REUSEADDR, Int32Array.of(+reuseAddress));
  if (typeOfService !== undefined) {
    for (const one of [core, core.twin]) {
      if (one?.lifetime.open) set(one, "typeOfService", RDMA_OPTION_ID_TOS, Uint8Array.of(typeOfService));
    }
  }
  for (const name of OPTION_NAMES) if (given[name] !== undefined) Object.assign(core.options, { [name]: given[name] });
}

/** Shuts out the other IP version, before a bind. Left alone, IPv6 would follow the sysctl net.ipv6.bindv6only. */
export function keepToFamily(core: CmIdentifierCore): void {
  set(core, "ipv6Only", rdma_option.RDMA_OPTION_ID_AFONLY, Int32Array.of(1));
}

export function setAckTimeout(core: CmIdentifierCore, code: number): void {
  set(core, "ackTimeoutCode", rdma_option.RDMA_OPTION_ID_ACK_TIMEOUT, Uint8Array.of(code));
}
