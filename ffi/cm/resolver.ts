/** Host names and interfaces, through the C library, which on Deno needs neither `--allow-net` nor `--allow-sys`. */

import { sockaddr, sockaddr_in, sockaddr_in6 } from "../../structs/cm.ts";
import { sa_family } from "../../structs/enums/cm.ts";
import { addrinfo, gaicb, ifaddrs, sigevent } from "../../structs/resolver.ts";
import { requireDescriptors, systemError } from "../descriptors.ts";
import { RdmaError } from "../error.ts";
import { libc, O_CLOEXEC } from "../libc.ts";
import { library } from "../library.ts";
import { bytesAt, structAt } from "../memory.ts";
import { LIBDL } from "../runtime/backend.ts";
import { cString, LIBC } from "../runtime/mod.ts";
import { watch } from "../watcher.ts";

const REMEDY = "rdma-ffi needs Linux with glibc.";

const c = library(LIBC, REMEDY, {
  calloc: { parameters: [/* count */ "u64", /* size */ "u64"], result: "pointer" },
  free: { parameters: [/* memory */ "pointer"], result: "void" },
  freeaddrinfo: { parameters: [/* list */ "pointer"], result: "void" },
  freeifaddrs: { parameters: [/* list */ "pointer"], result: "void" },
  gai_strerror: { parameters: [/* code */ "i32"], result: "string" },
  getifaddrs: { parameters: [/* list */ "pointer"], result: "i32" },
  if_nametoindex: { parameters: [/* name */ "string"], result: "u32" },
  pipe2: { parameters: [/* fds */ "pointer", /* flags */ "i32"], result: "i32" },
}).symbols;

const dl = library(LIBDL, REMEDY, {
  dlsym: { parameters: [/* library */ "pointer", /* name */ "string"], result: "pointer" },
}).symbols;

// Where glibc kept these before 2.34. Later releases keep the name working.
const anl = library("libanl.so.1", REMEDY, {
  getaddrinfo_a: { parameters: [/* mode */ "i32", /* list */ "pointer", /* count */ "i32", "pointer"], result: "i32" },
  gai_error: { parameters: [/* request */ "pointer"], result: "i32" },
}).symbols;

const CALL = "getaddrinfo_a";
const [GAI_NOWAIT, SIGEV_THREAD, SOCK_STREAM, IFF_UP, EAI_AGAIN] = [1, 2, 1, 1, -3];

/** A copy of the IPv4 or IPv6 `sockaddr` at `address`. Undefined for NULL and for other families. */
export function copySocketAddress(address: bigint): Uint8Array | undefined {
  const family = address === 0n ? sa_family.AF_UNSPEC : structAt(sockaddr, address).sa_family;
  if (family !== sa_family.AF_INET && family !== sa_family.AF_INET6) return undefined;
  return bytesAt(address, family === sa_family.AF_INET ? sockaddr_in.size : sockaddr_in6.size).slice();
}

function lookUpError(name: string, status: number): RdmaError {
  const detail = `cannot look up ${JSON.stringify(name)}: ${c.gai_strerror(status)}`;
  return new RdmaError(detail, { code: status === EAI_AGAIN ? "EAI_AGAIN" : "ENOTFOUND", call: CALL });
}

/** A `gaicb` with its hints and name, in C's memory: a look-up cannot be stopped, and may outlast its Worker. */
function newRequest(name: string, family: number): bigint {
  const text = cString(name);
  const request = c.calloc(1, gaicb.size + addrinfo.size + text.length);
  if (request === 0n) throw systemError("calloc");
  const ar_request = request + BigInt(gaicb.size);
  const ar_name = ar_request + BigInt(addrinfo.size);
  bytesAt(ar_name, text.length).set(text);
  Object.assign(structAt(addrinfo, ar_request), { ai_family: family, ai_socktype: SOCK_STREAM });
  Object.assign(structAt(gaicb, request), { ar_name, ar_request });
  return request;
}

function takeResults(request: bigint): Uint8Array[] {
  const found: Uint8Array[] = [];
  const list = structAt(gaicb, request).ar_result;
  for (let entry = list; entry !== 0n; entry = structAt(addrinfo, entry).ai_next) {
    const address = copySocketAddress(structAt(addrinfo, entry).ai_addr);
    if (address) found.push(address);
  }
  c.freeaddrinfo(list);
  return found;
}

/**
 * The `sockaddr`s of a host name, best first. glibc looks it up on a thread of its own, and then calls a function of
 * our choice there. That function is `close`, on one end of a pipe, so that no JavaScript runs off this thread.
 */
export function lookUp(name: string, family: number, signal?: AbortSignal): Promise<Uint8Array[]> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    // Without one for its files and sockets, glibc would say that the name does not exist.
    requireDescriptors(CALL, 6);
    const start = anl.getaddrinfo_a;
    const pipe = new Int32Array(2);
    if (c.pipe2(pipe, O_CLOEXEC) !== 0) throw systemError("pipe2");
    const [reader, writer] = pipe;
    let request = 0n;
    let finished: ReturnType<typeof watch> | undefined;

    const abort = (): void => (finished!.keepAlive(false), reject(signal!.reason));
    const release = (): void => {
      signal?.removeEventListener("abort", abort);
      finished?.close();
      libc.close(reader);
      c.free(request);
    };
    try {
      request = newRequest(name, family);
      finished = watch(reader, () => {
        const status = anl.gai_error(request);
        if (status === 0) resolve(takeResults(request));
        else reject(lookUpError(name, status));
        release();
      });
      const notice = sigevent.create({
        sigev_notify: SIGEV_THREAD,
        sigev_value: { sival_int: writer },
        _sigev_un: { _sigev_thread: { _function: dl.dlsym(null, "close") } },
      });
      if (start(GAI_NOWAIT, BigUint64Array.of(request), 1, notice) !== 0) {
        // glibc notifies of a request that it could not queue too, so the pipe is closed all the same.
        reject(lookUpError(name, EAI_AGAIN));
        return;
      }
    } catch (error) {
      libc.close(writer);
      release();
      throw error;
    }
    finished.keepAlive(true);
    signal?.addEventListener("abort", abort);
  });
}

/** The `sockaddr`s of the network interfaces that are up. */
export function interfaceAddresses(): Uint8Array[] {
  const list = new BigUint64Array(1);
  if (c.getifaddrs(list) !== 0) throw systemError("getifaddrs");
  const found: Uint8Array[] = [];
  for (let entry = list[0]; entry !== 0n; entry = structAt(ifaddrs, entry).ifa_next) {
    const { ifa_flags, ifa_addr } = structAt(ifaddrs, entry);
    const address = ifa_flags & IFF_UP ? copySocketAddress(ifa_addr) : undefined;
    if (address) found.push(address);
  }
  c.freeifaddrs(list[0]);
  return found;
}

/** The index of a network interface, or 0 if there is none of that name. */
export function interfaceIndex(name: string): number {
  return c.if_nametoindex(name);
}

/** The name of a network interface, or the empty string if there is none with that index. */
export function interfaceName(index: number): string {
  return libc.if_indextoname(index, new Uint8Array(new ArrayBuffer(16)));
}
