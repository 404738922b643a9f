/** The TCP connection on which the two sides agree what to do. Each message is a line of JSON. */
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const GREETING = "rdma-ffi perf 1\n";
const LONGEST_LINE = 1 << 24;
const GREETING_TIMEOUT = 30_000;

const unmapped = (address: string) => address.replace(/^::ffff:(?=\d+\.)/, "");

export class Control {
  /** "server" or "client". */
  readonly peer: string;
  readonly #socket: Socket;
  readonly #messages: unknown[] = [];
  #text = "";
  #greeted = false;
  readonly #failure = new AbortController();
  #wake = (): void => {};

  constructor(socket: Socket, peer: "server" | "client") {
    this.peer = peer;
    this.#socket = socket.setNoDelay(true).setKeepAlive(true, 10_000).setEncoding("utf8");
    const timer = setTimeout(() => this.#greeted || this.#fail(this.#stranger()), GREETING_TIMEOUT);
    socket.on("data", (text: string) => this.#read(text)).on("error", () => {}).on("close", () => {
      clearTimeout(timer);
      this.#fail(this.#greeted ? new Error(`the ${peer} went away`) : this.#stranger());
    });
    socket.write(GREETING);
  }

  /** The address at which the client reached the server. */
  get serverAddress(): string {
    return this.peer === "server" ? unmapped(this.#socket.remoteAddress!) : this.ownAddress;
  }

  /** The address of this end. */
  get ownAddress(): string {
    return unmapped(this.#socket.localAddress!);
  }

  /** Aborts, with the reason, when the peer has failed or gone. */
  get failed(): AbortSignal {
    return this.#failure.signal;
  }

  #stranger(): Error {
    return new Error(`the ${this.peer} is not this version of rdma-ffi perf, which cannot pair with perftest's tools`);
  }

  #read(text: string): void {
    if (this.failed.aborted) return;
    this.#text += text;
    if (!this.#greeted) {
      if (!GREETING.startsWith(this.#text.slice(0, GREETING.length))) return this.#fail(this.#stranger());
      if (this.#text.length < GREETING.length) return;
      this.#greeted = true;
      this.#text = this.#text.slice(GREETING.length);
    }
    const lines = this.#text.split("\n");
    this.#text = lines.pop()!;
    if (this.#text.length > LONGEST_LINE) return this.#fail(this.#stranger());
    for (const line of lines) {
      try {
        const message = JSON.parse(line);
        if (message.error !== undefined) return this.#fail(new Error(`on the ${this.peer}: ${message.error}`));
        this.#messages.push(message);
      } catch {
        return this.#fail(this.#stranger());
      }
    }
    this.#wake();
  }

  #fail(error: Error): void {
    this.#failure.abort(error);
    this.#wake();
  }

  send(message: object): void {
    this.#socket.write(`${JSON.stringify(message)}\n`);
  }

  /** Waits for the next message. Throws if the peer has failed or gone. */
  async receive<T>(): Promise<T> {
    while (!this.#hasMessage()) await new Promise<void>((resolve) => this.#wake = resolve);
    return this.#messages.shift() as T;
  }

  /** Sends this side's half of a step, and waits for the peer's. */
  exchange<T extends object>(message: T): Promise<T> {
    this.send(message);
    return this.receive();
  }

  /** Lets the event loop turn once, and tells whether a message is waiting. Throws if the peer has failed or gone. */
  async check(): Promise<boolean> {
    await new Promise((resolve) => setImmediate(resolve));
    return this.#hasMessage();
  }

  #hasMessage(): boolean {
    if (this.#messages.length === 0) this.failed.throwIfAborted();
    return this.#messages.length > 0;
  }

  /** Ends the connection, first telling the peer of `error` if this side has one. */
  close(error?: unknown): void {
    if (error !== undefined && !this.failed.aborted) {
      this.send({ error: error instanceof Error ? error.message : error });
    }
    // Closing with input unread would reset the connection, and could lose that message. The peer closes on reading it.
    this.#socket.end();
    if (this.failed.aborted) this.#socket.destroy();
    else setTimeout(() => this.#socket.destroy(), 1000).unref();
  }
}

function explained(action: string, error: Error & { code?: string }): Error {
  const advice: Record<string, string> = {
    EADDRINUSE: "another program has that port; choose one with --port",
    EADDRNOTAVAIL: "--source_ip is not an address of this machine",
    ECONNREFUSED: "nothing listens there; start the server first, with the same command less HOST",
    ENOTFOUND: "no host has that name",
  };
  return new Error(`cannot ${action}: ${advice[error.code ?? ""] ?? error.message}`);
}

/** Waits for one client. */
export function acceptClient(port: number, host: string | undefined, onListening: (port: number) => void) {
  return new Promise<Control>((resolve, reject) => {
    const server = createServer((socket) => {
      server.close();
      resolve(new Control(socket, "client"));
    });
    server.maxConnections = 1;
    server.on("error", (error) => reject(explained(`listen on port ${port}`, error)));
    server.listen({ port, host }, () => onListening((server.address() as AddressInfo).port));
  });
}

export function reachServer(port: number, host: string, localAddress: string | undefined) {
  return new Promise<Control>((resolve, reject) => {
    const socket: Socket = connect({ port, host, localAddress }, () => resolve(new Control(socket, "server")));
    socket.on("error", (error) => reject(explained(`reach ${host} on port ${port}`, error)));
  });
}
