/** Turns the connection manager's failures into errors with one code for each cause. */

import { rdma_init_qp_attr } from "../../ffi/cm/identifier.ts";
import { librdmacm } from "../../ffi/cm/library.ts";
import { RdmaError, type RdmaErrorOptions } from "../../ffi/error.ts";
import { errnoName, libc } from "../../ffi/libc.ts";
import { errno, failWith } from "../../ffi/memory.ts";
import { ibv_qp_state } from "../../structs/enums/queues.ts";
import { ibv_qp_attr } from "../../structs/verbs.ts";
import { failure } from "../support/mod.ts";
import { coreOf, managerTrouble, portTrouble, providerOf, silenceAdvice } from "../verbs/internal.ts";
import { formatAddress, type Ip, isWildcard, socketAddress } from "./addresses/address.ts";
import { listCmAddresses } from "./addresses/local-addresses.ts";
import { hasAddress } from "./addresses/route.ts";
import { whyNoAddress, whyUnopened } from "./causes.ts";
import type { EventCopy } from "./events/event-copy.ts";
import { type CmEventType, EVENT_MESSAGES } from "./events/event-types.ts";
import type { CmIdentifierCore } from "./identifier-core.ts";

/** What a {@link CmError} records beside its message. */
export interface CmErrorOptions extends RdmaErrorOptions {
  /** See {@link CmError.event}. */
  event: CmEventType;
  /** See {@link CmError.status}. */
  status?: number;
  /** See {@link CmError.privateData}. */
  privateData?: Uint8Array;
}

/** A failure that the connection manager reported in an event. */
export class CmError extends RdmaError {
  /** The event. */
  readonly event: CmEventType;
  /** The event's status: 0, a negated errno value, or the transport's own reason for a rejection. */
  readonly status: number;
  /** With `ERR_REJECTED`, what the peer passed to `reject`, padded with zeros on InfiniBand and RoCE. */
  readonly privateData: Uint8Array;

  /** Makes an error whose message is `call: detail (code)`. */
  constructor(detail: string, options: CmErrorOptions) {
    super(detail, options);
    this.event = options.event;
    this.status = options.status ?? 0;
    this.privateData = options.privateData ?? new Uint8Array(0);
  }
}

export function removedError(name = "the RDMA device"): CmError {
  const detail = `${name} has been removed, and everything made from it is closed`;
  return new CmError(detail, { code: "ENODEV", call: "rdma_get_cm_event", event: "RDMA_CM_EVENT_DEVICE_REMOVAL" });
}

/**
 * Whether the peer has withdrawn a request. The kernel sends no event for one that has not been accepted; it only stops
 * giving attributes for its queue pair. This leaves errno as it was.
 */
export function requestAbandoned({ state, datagrams, lifetime }: CmIdentifierCore): boolean {
  if (state !== "requested" || datagrams || !librdmacm.has("rdma_init_qp_attr")) return false;
  const before = errno();
  const attributes = ibv_qp_attr.create({ qp_state: ibv_qp_state.IBV_QPS_INIT });
  return failWith(before, rdma_init_qp_attr(lifetime.handle, attributes, new Int32Array(1)) !== 0);
}

const gaveUpOn = (peer: string): string => `${peer} gave up before the connection was established`;

export function abandonedError({ peerName }: CmIdentifierCore, call: string): RdmaError {
  return new RdmaError(gaveUpOn(peerName), { code: "ECONNRESET", call });
}

const HAS_ADDRESSES = "This machine's RDMA addresses are";

/** The end of a message about an address that no RDMA device has or reaches. */
function usableAddresses(): string {
  try {
    const addresses = listCmAddresses().map(({ host, device }) => `${host} (${device})`);
    return addresses.length > 0 ? `${HAS_ADDRESSES} ${addresses.join(", ")}` : whyNoAddress();
  } catch (error) {
    return `This machine's addresses cannot be listed, since ${(error as Error).message}`;
  }
}

/** The error for an address that is of no use to RDMA. `detail` says why. */
export function unavailableError(call: string, detail: string): RdmaError {
  return new RdmaError(`${detail}. ${usableAddresses()}`, { code: "EADDRNOTAVAIL", call });
}

const unsuitable = (address: string): string =>
  `${address} does not suit this identifier. The "ipoib" port space works on InfiniBand only`;

/** The error for a failure to bind to `ip` and `port`. */
export function bindError(call: string, errno: number, core: CmIdentifierCore, ip: Ip, port: number): RdmaError {
  if (hasAddress(core.lifetime.handle)) {
    const { code, detail } = whyUnopened(errno);
    return new RdmaError(detail, { code, call });
  }
  const address = socketAddress(ip, port);
  const local = formatAddress(address);
  const code = errnoName(errno);
  // When a wildcard is one of the two that want a port, the kernel says EADDRNOTAVAIL.
  const taken = code === "EADDRINUSE" ||
    (code === "EADDRNOTAVAIL" && (isWildcard(ip) || listCmAddresses().some(({ host }) => host === address.host)));
  if (taken) {
    const what = port === 0 ? `every port of ${address.host}` : local;
    return new RdmaError(`${what} is in use; \`rdma resource show cm_id\` says by whom`, { code: "EADDRINUSE", call });
  }
  if (code === "EADDRNOTAVAIL" || code === "ENODEV" || code === "EAFNOSUPPORT") {
    return unavailableError(call, `${address.host} belongs to no RDMA device of this machine`);
  }
  return failure(call, errno, {
    EACCES: `${local} has a port below 1024, which needs CAP_NET_BIND_SERVICE`,
    EINVAL: unsuitable(local),
  });
}

export function listenError(errno: number, { localAddress, options, borrowedDevice }: CmIdentifierCore): RdmaError {
  const call = "rdma_listen";
  const { port } = localAddress!;
  if (!/^EADDR(INUSE|NOTAVAIL)$/.test(errnoName(errno))) {
    return failure(call, errno, { EAFNOSUPPORT: "a device here takes no IPv6 listener; use an IPv4 address" });
  }
  const shared = `another identifier shares port ${port}, and a listener needs it for itself`;
  const tcp = `a TCP socket has port ${port}, which a listener on iWARP needs too; \`ss -tanp\` says whose it is`;
  // Binding has shut out every identifier that does not share, and only iWARP takes ports from anything else.
  const causes = !options.reuseAddress
    ? [tcp]
    : borrowedDevice && !providerOf(borrowedDevice.device).needsCm
    ? [shared]
    : [shared, tcp];
  return new RdmaError(causes.join(", or "), { code: "EADDRINUSE", call });
}

type Verdict = readonly [code: string, detail: string];

const nobodyAt = (peer: string): string => `nothing listens at ${peer} in this port space`;

const NO_ROUTE = /^(ENETUNREACH|EHOSTUNREACH|ENETDOWN|ETIMEDOUT|ENODATA|ENXIO|EHOSTDOWN)$/;

/** The sentences to add when an identifier's peer does not answer. */
export function whySilent({ borrowedDevice, devicePort, state }: CmIdentifierCore, ordinarily: string): string {
  if (!borrowedDevice?.anchor.open) return ordinarily;
  const context = coreOf(borrowedDevice.device);
  const own = state === "connecting" ? managerTrouble(context, devicePort!) : "";
  return portTrouble(context, devicePort!) ?? own + ordinarily + silenceAdvice(context, devicePort!);
}

const SILENT = ". The peer may be down, have no RDMA device, or be behind a firewall";

/** How far an identifier has come on the way to its peer, for the error of a wait that has run out. */
export function stageOf(core: CmIdentifierCore): string {
  const { state, peerName } = core;
  switch (state) {
    case "idle":
    case "bound":
      return "the name was still being looked up. Check the name server, or give an IP address";
    case "resolving-address":
      return "the address was still being resolved. Check with ping that the host answers";
    case "address-resolved":
    case "resolving-route":
      return `the route to ${peerName} was still being resolved. On InfiniBand, check that a subnet manager runs`;
    case "connecting":
      return `the address and the route were resolved, but ${peerName} did not answer the request to connect` +
        whySilent(core, ". The peer's program may be slow to accept, or its host may have no RDMA device");
    default:
      return "the peer was reached, but setting up the connection had not finished";
  }
}

/** What `errno` means when it is why `peer` was not reached. */
function unresolved(errno: number, peer: string): Verdict | undefined {
  const code = errnoName(errno);
  if (code === "ECONNRESET") return [code, gaveUpOn(peer)];
  if (code === "ENODEV" || code === "EADDRNOTAVAIL") {
    return ["EADDRNOTAVAIL", `the route to ${peer} leads through no RDMA device. ${usableAddresses()}`];
  }
  if (!NO_ROUTE.test(code)) return undefined;
  // With no address of its own, this side could have reached nobody.
  const own = usableAddresses();
  if (!own.startsWith(HAS_ADDRESSES)) return ["EHOSTUNREACH", `${peer} cannot be reached from here. ${own}`];
  const remedy = "Check that it is up, that `ip route get` finds it, and that `rdma link` shows the port as active";
  return ["EHOSTUNREACH", `${peer} cannot be reached [${libc.strerror(errno)}]. ${remedy}`];
}

/** The error for a call that could not even start on the way to `peer`. */
export function resolveError(call: string, errno: number, peer: string): RdmaError {
  if (errnoName(errno) === "ECONNREFUSED") {
    // The same error as from a provider that reports this later, in an event.
    return new CmError(nobodyAt(peer), { code: "ECONNREFUSED", call, event: "RDMA_CM_EVENT_REJECTED", status: -errno });
  }
  const verdict = unresolved(errno, peer);
  return verdict ? new RdmaError(verdict[1], { code: verdict[0], call }) : failure(call, errno);
}

/** The reasons in an InfiniBand REJ message that are not a program's decision. */
const REJECT_REASONS: Record<number, string> = {
  1: "it has no queue pair to spare",
  3: "it is out of resources",
  5: "it does not support the request",
  6: "it no longer knows the connection",
  9: "it wants another transport type",
  10: "it still has a connection with this queue pair's number",
  12: "it does not accept the path's GID",
  13: "it does not accept the path's LID",
  14: "it does not accept the path's service level",
  15: "it does not accept the path's traffic class",
  24: "it redirects to another port and manager",
  25: "it redirects to another port",
  26: "it does not accept the path's MTU; give both interfaces the same one",
  27: "it has too few responder resources",
};
const [REJ_TIMEOUT, REJ_INVALID_SERVICE, REJ_CONSUMER] = [4, 8, 28];
const [SIDR_UNSUPPORTED, SIDR_REJECT] = [1, 2];

/** The peer's reason, if it is text. Anything else could be made to pass for a line of a log. */
function quoted(privateData: Uint8Array): string {
  const bytes = privateData.subarray(0, privateData.findLastIndex((byte) => byte !== 0) + 1);
  if (bytes.length === 0) {
    return " and gave no reason. It may listen on that port only at another address, or its backlog may be full";
  }
  const text = new TextDecoder().decode(bytes);
  return /[\p{C}\p{Zl}\p{Zp}\ufffd]/u.test(text) ? "; its reason is in privateData" : `: ${JSON.stringify(text)}`;
}

/** What was being done when an event ended it. `reached` says that something is known to listen at `peer`. */
type Attempt = { readonly call: string; readonly peer: string; readonly reached?: boolean };

function judge(
  core: CmIdentifierCore,
  { call, peer, reached }: Attempt,
  { type, event: { status }, privateData }: EventCopy,
): Verdict {
  const accepting = call === "rdma_accept";
  const refused: Verdict = ["ECONNREFUSED", nobodyAt(peer)];
  const rejected: Verdict = ["ERR_REJECTED", `${peer} rejected the request${quoted(privateData)}`];
  const gaveUp: Verdict = ["ECONNRESET", gaveUpOn(peer)];
  const system = status < 0 ? errnoName(-status) : undefined;
  const other: Verdict = [
    system ?? "ECONNABORTED",
    `${EVENT_MESSAGES[type!]} [${peer}${status === 0 ? "" : `, ${libc.strerror(Math.abs(status))}`}]`,
  ];
  switch (type) {
    case "RDMA_CM_EVENT_ADDR_ERROR":
    case "RDMA_CM_EVENT_ROUTE_ERROR":
      // librdmacm's own -1: the kernel found the way, and the device at this end did not open.
      if (status === -1 && !core.borrowedDevice && hasAddress(core.lifetime.handle)) {
        const { code, detail } = whyUnopened();
        return [code, detail];
      }
      if (type === "RDMA_CM_EVENT_ADDR_ERROR" && system === "EINVAL") return [system, unsuitable(peer)];
      return unresolved(-status, peer) ?? ["EHOSTUNREACH", other[1]];
    case "RDMA_CM_EVENT_REJECTED":
      if (accepting || status === REJ_TIMEOUT) return gaveUp;
      // An errno value does not tell "no listener" from "rejected": drivers use the same two, some of them swapped.
      if (system && (reached || privateData.length > 0)) return rejected;
      if (system) return [refused[0], `${refused[1]}, or it rejected the request and gave no reason`];
      if (status === REJ_INVALID_SERVICE) return refused;
      if (status === REJ_CONSUMER) return rejected;
      return [
        "ERR_REJECTED",
        `the manager at ${peer} rejected the request: ${REJECT_REASONS[status] ?? `reason ${status}`}`,
      ];
    case "RDMA_CM_EVENT_UNREACHABLE":
      if (status === SIDR_UNSUPPORTED) return refused;
      if (status === SIDR_REJECT) return rejected;
      return ["EHOSTUNREACH", `${peer} did not answer${whySilent(core, SILENT)}`];
    case "RDMA_CM_EVENT_DISCONNECTED":
      return gaveUp;
    case "RDMA_CM_EVENT_CONNECT_ERROR":
      // librdmacm reports a failure of its own as -1, which is no errno value.
      return ["ECONNABORTED", status === -1 ? `this side could not connect its queue pair to ${peer}` : other[1]];
    default:
      return other;
  }
}

/** The error for an event that ends an attempt. */
export function eventError(core: CmIdentifierCore, attempt: Attempt, copy: EventCopy): CmError {
  const [code, detail] = judge(core, attempt, copy);
  const { call } = attempt;
  const { type, event: { status }, privateData } = copy;
  return new CmError(detail, { code, call, event: type!, status, privateData });
}
