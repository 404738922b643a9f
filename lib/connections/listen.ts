import { backend, check, createCmIdentifier, inner, type SocketAddress, type WaitOptions } from "./below.ts";
import { Domains, type SharedMemory } from "./domain.ts";
import { Listener, type Policy } from "./listener.ts";
import { CONNECTION_KEYS, type ConnectionOptions, readSettings } from "./options.ts";
import type { ConnectionRequest } from "./request.ts";
import type { ParentPortLike } from "./threads/messages.ts";
import { ParentListener } from "./threads/parent.ts";

/** The options of {@link listen}. Those of a connection apply to each that it accepts. */
export interface ListenOptions extends ConnectionOptions, WaitOptions {
  /** The address to listen on, or a name for it. By default it is every address of every RDMA device. */
  host?: string;
  /** The port. With 0, the default, the system picks one, and the listener's `localAddress` has it. */
  port?: number;
  /** Which of a name's addresses to use, or with no `host`, which family's. Either by default. */
  family?: 4 | 6;
  /** The most connections at once, those being made or waiting to be accepted included. 1,024 by default. */
  maxConnections?: number;
  /**
   * Decides on a request before any memory is spent on it. `true` lets it in. `false` rejects it, and so does a string,
   * whose first 142 bytes the peer gets as the reason.
   */
  admit?: (request: ConnectionRequest) => boolean | string | Promise<boolean | string>;
  /**
   * Is told why a request did not become a connection, unless `admit` rejected it. The listener carries on. What this
   * throws is printed as a warning.
   */
  onError?: (error: unknown, remoteAddress: SocketAddress) => void;
  /**
   * Memory to register once for all clients, such as `{ table: { bytes, remoteRead: true } }`. Each connection has the
   * region as `shared.table`. Every client has the access that is named here, whether or not it is sent the descriptor.
   */
  shared?: Record<string, SharedMemory>;
  /**
   * With `shared`, remote access to a region holds for every client, so `allocate` and `register` refuse to give it, and
   * {@link Connection.expose} opens memory to one. `false` allows it: any client that guesses a key can then use it.
   */
  isolateClients?: boolean;
  /**
   * In a Worker: its `parentPort`. The listener then takes the requests that the parent's hands it, after
   * {@link Listener.addWorker}. The address, `maxConnections` and the options of a connection are the parent's.
   */
  from?: ParentPortLike;
}

/** The options that only the listener which has the port can take. */
const PORT_KEYS = [...CONNECTION_KEYS, "host", "port", "family", "maxConnections"] as const;
const KEYS = [...PORT_KEYS, "admit", "onError", "shared", "isolateClients", "from", "signal"] as const;

type Rules = Omit<Policy, "maxConnections">;

/**
 * Listens for connections. Calls `rdma_bind_addr` and `rdma_listen`. Its `signal` ends only this call.
 * @throws {RdmaError} `EADDRINUSE` if the port is taken; `EADDRNOTAVAIL` if no RDMA device has the address; `ENODEV` if
 * there is no device at all; `ENOMEM` if the memlock limit does not allow `shared`.
 */
export async function listen(options?: ListenOptions): Promise<Listener> {
  const given = check.options("options", options, KEYS);
  const { admit, onError } = given;
  for (const [name, value] of Object.entries({ admit, onError })) {
    if (value !== undefined && typeof value !== "function") throw check.wrongType(name, "a function", value);
  }
  const rules = { admit, onError, domains: new Domains(given.shared, given.isolateClients) };
  return await (given.from === undefined ? listenOnPort : listenToParent)(given, rules);
}

async function listenOnPort(given: ListenOptions, rules: Rules): Promise<Listener> {
  const { host, port, family } = given;
  const settings = readSettings(given, "acceptance");
  const maxConnections = check.integer("maxConnections", given.maxConnections ?? 1024, 1, check.MAX_I32);
  const signal = check.signal(given.signal);

  const id = createCmIdentifier({ typeOfService: settings.typeOfService });
  try {
    await id.bind({ host, port, family, signal });
    // Where the device is known, no client has to wait for the registration, and its failure is this call's.
    if (rules.domains.shares && id.devicePort !== undefined) rules.domains.on(id.device).close();
    id.listen();
  } catch (error) {
    rules.domains.close();
    id.close();
    throw error;
  }
  return new Listener(inner, id, id.localAddress!, settings, { ...rules, maxConnections });
}

async function listenToParent(given: ListenOptions, rules: Rules): Promise<Listener> {
  const misplaced = PORT_KEYS.find((key) => given[key] !== undefined);
  if (misplaced) throw new TypeError(`${misplaced} is for the parent's listener, and does not go with from`);
  const signal = check.signal(given.signal);
  // On Node, a Worker that is terminated while this loads can abort the process, so it must not wait for a client.
  backend();
  const parent = new ParentListener(given.from!);
  try {
    const { localAddress, settings } = await parent.welcome(signal);
    return new Listener(inner, parent, localAddress, settings, { ...rules, maxConnections: Infinity });
  } catch (error) {
    parent.close();
    throw error;
  }
}
