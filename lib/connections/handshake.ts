/** Each side's part in making a connection, from a route or a request to an open session. */

import { type CmIdentifier, providerOf } from "./below.ts";
import { connectionError, protocolError } from "./errors.ts";
import { FramedProtocol } from "./protocol/framed.ts";
import type { Session } from "./session.ts";
import { decodeHello, encodeHello, Feature, type Hello } from "./wire/handshake.ts";

const LEFT_EARLY = "the client left before the connection was established";

function featuresOf({ device, link }: Session): number {
  return Feature.direct | (providerOf(device).clientSendsFirst ? Feature.greeting : 0) |
    (link.prober.landmark ? Feature.landmark : 0);
}

/** What both `rdma_connect` and `rdma_accept` are given. */
function parameters(session: Session): { privateData: Uint8Array; ackTimeoutCode: number | undefined } {
  const { protocol, settings: { privateData: data, ackTimeoutCode } } = session;
  if (!(protocol instanceof FramedProtocol)) return { privateData: data, ackTimeoutCode };
  const hello = { ...protocol.terms, features: featuresOf(session), landmark: session.link.prober.landmark, data };
  return { privateData: encodeHello(hello), ackTimeoutCode };
}

/** Has delivery confirmed by reads, where a completion does not show it and the peer serves them. */
function arrangeConfirmation({ id, device, link }: Session, hello: Hello | undefined): void {
  const { completesBeforeDelivery, readDepths } = providerOf(device);
  const servesReads = readDepths === "unreliable" || id.peer!.initiatorDepth > 0;
  if (completesBeforeDelivery && servesReads) link.prober.useReads(hello?.landmark);
}

/** Puts the peer's terms into force, and returns whether the client is to greet the listener with a frame. */
function agree(session: Session, hello: Hello | undefined): boolean {
  const features = featuresOf(session) & (hello?.features ?? 0);
  if (session.protocol instanceof FramedProtocol) session.protocol.start(hello!, features);
  return (features & Feature.greeting) !== 0;
}

/** Connects a session whose route is resolved, and gives the listener's own private data. */
export async function request(session: Session, signal: AbortSignal): Promise<Uint8Array> {
  const { id, link, protocol, settings: { framing } } = session;
  // While plain SENDs wait for a slow reader, only the device can tell that from a peer that has gone, and Soft-RoCE
  // takes a count of 7 to mean that it should never give up.
  const { privateData } = await id.connect({ ...parameters(session), retryCount: framing ? 7 : 6, signal });
  const hello = framing ? decodeHello(privateData) : undefined;
  const greets = agree(session, hello);
  session.start("establish", () => {
    if (greets) (protocol as FramedProtocol).sendEmptyFrame();
    // A listener that expects no greeting still needs a first send, and only an empty write goes unseen.
    else if (providerOf(session.device).clientSendsFirst) link.probe();
    arrangeConfirmation(session, hello);
  });
  return hello?.data ?? privateData;
}

/**
 * Refuses a request whose packets would be too long for this side's port. On RoCE the client alone chooses the MTU,
 * from its own interface, and the first long message would then be lost.
 */
export function checkMtu(id: CmIdentifier): void {
  const theirs = id.route?.mtu;
  const ours = theirs && id.device.queryPort(id.devicePort).mtu;
  if (!theirs || theirs <= ours!) return;
  throw protocolError(
    `has an RDMA MTU of ${theirs} bytes, and the listener ${ours}. Give both interfaces the same MTU`,
  );
}

/** Accepts the request of a session, and resolves once the client is known to have the connection. */
export function accept(
  session: Session,
  hello: Hello | undefined,
  signal: AbortSignal,
  onFreed: () => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let opened = false;
    session.onState = (state) => {
      if (state === "open") opened = true, resolve();
      else if (state === "freed") {
        onFreed();
        if (!opened) reject(session.failure?.reason ?? connectionError("ECONNRESET", LEFT_EARLY));
      }
    };
    signal.addEventListener("abort", () => reject(signal.reason));
    const greeted = agree(session, hello);
    session.id.accept({ ...parameters(session), signal }).then(
      () => greeted || session.establish(),
      // A session that has ended has closed the identifier, and knows the reason.
      (error) => error?.code === "ERR_CLOSED" || reject(error),
    );
    session.start("accept", () => arrangeConfirmation(session, hello));
  });
}
