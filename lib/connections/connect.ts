import { check, CmError, createCmIdentifier, describeStage, inner, RdmaError, type WaitOptions } from "./below.ts";
import { Connection } from "./connection.ts";
import { Domain } from "./domain.ts";
import { request } from "./handshake.ts";
import { CONNECTION_KEYS, type ConnectionOptions, readSettings } from "./options.ts";
import { RejectedError } from "./rejected-error.ts";
import { Session } from "./session.ts";
import { ownTurn, withDeadline } from "./timers.ts";
import { decodeRefusal, RefusalCause } from "./wire/handshake.ts";

/** The options of {@link connect}. */
export interface ConnectOptions extends ConnectionOptions, WaitOptions {
  /** The listener's IPv4 or IPv6 address, or a name for it. */
  host: string;
  /** The listener's port. */
  port: number;
  /** Which of a name's addresses to use. Either by default. */
  family?: 4 | 6;
  /** The address to connect from, which chooses the device. By default the routing table does. */
  localHost?: string;
  /** The port to connect from. Any by default. */
  localPort?: number;
}

const KEYS = [...CONNECTION_KEYS, "host", "port", "family", "localHost", "localPort", "signal"] as const;

function explainRejection(error: unknown): unknown {
  if (!(error instanceof CmError) || error.code !== "ERR_REJECTED") return error;
  const { cause, text } = decodeRefusal(error.privateData);
  if (cause !== RefusalCause.protocol) return new RejectedError(text, error);
  const detail = `the listener cannot work with this side, and says: ${JSON.stringify(text)}`;
  return new RdmaError(detail, { code: "EPROTO", call: "connect", cause: error });
}

/**
 * Connects to a {@link listen}er, or with `framing: false` to a server that uses plain SENDs. Calls `rdma_resolve_addr`,
 * `rdma_resolve_route` and `rdma_connect`.
 * @throws {RejectedError} `ERR_REJECTED`, with the listener's reason.
 * @throws {RdmaError} `ECONNREFUSED` if nothing listens; `EHOSTUNREACH` if the host cannot be reached; `EADDRNOTAVAIL` if
 * no RDMA device leads to it; `ENOTFOUND` for a name; `ETIMEDOUT`; `EPROTO` if the peer speaks something else.
 */
export async function connect(options: ConnectOptions): Promise<Connection> {
  const given = check.options("options", options, KEYS);
  const { host, port, family, localHost, localPort } = given as ConnectOptions;
  if (typeof host !== "string") throw check.wrongType("host", "a string", host);
  check.integer("port", port, 1, check.MAX_U16);
  const settings = readSettings(given, "request");
  const outer = check.signal(given.signal);
  const expired = (): Error => {
    const detail = `no connection to port ${port} of ${
      JSON.stringify(host)
    } within the timeout of ${settings.timeout} ms: ${describeStage(id)}`;
    return new RdmaError(detail, { code: "ETIMEDOUT", call: "connect" });
  };

  const id = createCmIdentifier({ typeOfService: settings.typeOfService });
  let session: Session | undefined;
  try {
    return await withDeadline(settings.timeout, outer, expired, async (signal) => {
      await id.resolveAddress({ host, port, family, localHost, localPort, signal });
      await id.resolveRoute({ signal });
      await ownTurn();
      signal.throwIfAborted();
      session = new Session(id, settings, Domain.alone(id.device));
      return new Connection(inner, session, await request(session, signal));
    });
  } catch (error) {
    session?.abort(error);
    id.close();
    throw explainRejection(error);
  }
}
