/** The command line of `rdma-ffi perf`. Flags that perftest has keep its spelling. */
import { parseFlags, UsageError } from "../usage.ts";

export const help = `Usage: rdma-ffi perf TEST[,TEST...] [OPTIONS]        Wait for a client
       rdma-ffi perf TEST[,TEST...] [OPTIONS] HOST   Measure against the server on HOST

Tests:
  send_lat, write_lat               Half the round trip of a ping-pong
  read_lat, atomic_lat              The time from a post to its completion
  send_bw, write_bw, read_bw, atomic_bw
  connection_lat, connection_bw     Messages through listen() and connect(). HOST must be an address of an
                                    RDMA device, and it decides the device, port and GID

What to measure. The server takes these from the client:
  -s, --size BYTES          Message size, with K, M or G if you like (2 for latency, 65536 for bandwidth)
  -a, --all                 Every power of two from 2 bytes to 8 MiB
  -n, --iters N             Operations on each queue pair (1000; 5000 for write_bw)
  -D, --duration SECONDS    Run for this long instead
      --warm-up SECONDS     Untimed traffic before each test, for the JIT compiler (0.5)
  -I, --inline_size BYTES   Send inline up to this size (for latency up to 236 as the device allows, else 0)
  -m, --mtu BYTES           256, 512, 1024, 2048 or 4096 (the smaller of the two ports')
  -o, --outs N              Reads and atomics outstanding (as many as both devices allow)
  -A, --atomic_type TYPE    FETCH_AND_ADD (the default) or CMP_AND_SWAP
  -c, --connection RC       The only transport
  -R, --rdma_cm             Connect the queue pairs through RDMA CM, as is always done on iWARP
  -t, --tx-depth N          Bandwidth: requests in flight on each queue pair (128)
  -r, --rx-depth N          Receives posted on each queue pair (512)
  -Q, --cq-mod N            Bandwidth: signal one request in N (100 up to 8192 bytes, else 1)
  -l, --post_list N         Bandwidth: requests in each post (1)
  -q, --qp N                Bandwidth: queue pairs (1)
  -b, --bidirectional       Bandwidth: both sides send, and the figures are their sums

This side only:
  -d, --ib-dev NAME         The device, also as --device (the first with an active port)
  -i, --ib-port N           Its port (the first active one)
  -x, --gid-index N         The GID (a routable RoCE v2 one)
  -S, --sl N                The service level (0)
      --tclass N            The traffic class (0)
  -u, --qp-timeout N        Retransmit after 4.096 µs × 2^N (14)
  -p, --port N              The TCP port on which the two sides meet (18515). With 0 the server picks one
      --source_ip ADDRESS   The address to listen on or connect from (any)
      --report_gbits        Gb/s, of 10^9 bits, instead of MiB/s
      --json                Print the results as JSON
  -F, --CPU-freq            Accepted for perftest's sake. The clock does not depend on the CPU's frequency
  -h, --help                Show this help`;

const SHARED = {
  "size": { type: "string", short: "s" },
  "all": { type: "boolean", short: "a" },
  "iters": { type: "string", short: "n" },
  "duration": { type: "string", short: "D" },
  "warm-up": { type: "string" },
  "inline_size": { type: "string", short: "I" },
  "mtu": { type: "string", short: "m" },
  "outs": { type: "string", short: "o" },
  "atomic_type": { type: "string", short: "A" },
  "connection": { type: "string", short: "c" },
  "rdma_cm": { type: "boolean", short: "R" },
  "tx-depth": { type: "string", short: "t" },
  "rx-depth": { type: "string", short: "r" },
  "cq-mod": { type: "string", short: "Q" },
  "post_list": { type: "string", short: "l" },
  "qp": { type: "string", short: "q" },
  "bidirectional": { type: "boolean", short: "b" },
} as const;

const LOCAL = {
  "ib-dev": { type: "string", short: "d" },
  "device": { type: "string" },
  "ib-port": { type: "string", short: "i" },
  "gid-index": { type: "string", short: "x" },
  "sl": { type: "string", short: "S" },
  "tclass": { type: "string" },
  "qp-timeout": { type: "string", short: "u" },
  "port": { type: "string", short: "p" },
  "source_ip": { type: "string" },
  "report_gbits": { type: "boolean" },
  "json": { type: "boolean" },
  "CPU-freq": { type: "boolean", short: "F" },
  "help": { type: "boolean", short: "h" },
} as const;

/** What to measure, as it was typed. The client sends this to the server. */
export type Request = { tests: string } & { [flag in keyof typeof SHARED]?: string | boolean };

/** What each side chooses for itself. */
export interface Local {
  /** The server's, on a client. */
  host?: string;
  tcpPort: number;
  sourceAddress?: string;
  device?: string;
  port?: number;
  gidIndex?: number;
  serviceLevel?: number;
  trafficClass?: number;
  ackTimeoutCode?: number;
  gigabits: boolean;
  json: boolean;
}

/** Reads a flag's whole number. */
export function integer(flag: string, text: unknown, min: number, max: number): number | undefined {
  if (text === undefined) return undefined;
  const value = /^\d+$/.test(String(text)) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  throw new UsageError(`--${flag} must be a whole number from ${min} to ${max}, not ${JSON.stringify(text)}`);
}

/** Gives undefined for `--help`. */
export function parseCommandLine(args: string[]): { request: Request; local: Local } | undefined {
  const { values, positionals } = parseFlags({ args, allowPositionals: true, options: { ...SHARED, ...LOCAL } });
  if (values.help) return undefined;
  const [tests, host, extra] = positionals;
  if (tests === undefined) throw new UsageError("name a test, such as write_bw or send_lat");
  if (extra !== undefined) throw new UsageError(`unexpected ${JSON.stringify(extra)}: join several tests with commas`);
  if (host?.trim() === "") throw new UsageError("HOST is empty");
  const bare = (address?: string) => address?.trim().replace(/^\[(.*)\]$/, "$1");
  return {
    request: { ...Object.fromEntries(Object.entries(values).filter(([flag]) => flag in SHARED)), tests },
    local: {
      host: bare(host),
      tcpPort: integer("port", values.port, host === undefined ? 0 : 1, 65535) ?? 18515,
      sourceAddress: bare(values.source_ip),
      device: values["ib-dev"] ?? values.device,
      port: integer("ib-port", values["ib-port"], 1, 255),
      gidIndex: integer("gid-index", values["gid-index"], 0, 255),
      serviceLevel: integer("sl", values.sl, 0, 15),
      trafficClass: integer("tclass", values.tclass, 0, 255),
      ackTimeoutCode: integer("qp-timeout", values["qp-timeout"], 0, 31),
      gigabits: values.report_gbits ?? false,
      json: values.json ?? false,
    },
  };
}
