/** Errors with the codes and fields that `node:net` gives them. */

import { constants } from "node:os";
import { RdmaError } from "../../ffi/error.ts";
import { check } from "../support/mod.ts";

/** These mean just what they do over TCP. Any other code needs its explanation in the message. */
const FAMILIAR = new Set(["ECONNREFUSED", "ECONNRESET", "EPIPE", "EADDRINUSE"]);

export function coded(code: string, error: Error): NodeJS.ErrnoException {
  return Object.assign(error, { code });
}

export function wrongType(name: string, expected: string, value: unknown): Error {
  return coded("ERR_INVALID_ARG_TYPE", check.wrongType(name, expected, value));
}

/** The error for an argument of `node:net` that has no meaning over RDMA. */
export function unsupported(what: string, instead: string): Error {
  return coded("ERR_INVALID_ARG_VALUE", new TypeError(`rdma-ffi/net cannot use ${what}: ${instead}`));
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Restates an `RdmaError` as a failure of `syscall`, whose `cause` it becomes. */
export function systemError(cause: unknown, syscall: string, place?: { address: string; port: number }): Error {
  if (!(cause instanceof RdmaError)) return cause as Error;
  // A connection that both sides have ended is closed, and a listener's refusal is all that a TCP client would learn.
  const code = cause.code === "ERR_CLOSED" ? "EPIPE" : cause.code === "ERR_REJECTED" ? "ECONNREFUSED" : cause.code;
  const where = place ? ` ${place.address}:${place.port}` : "";
  const why = FAMILIAR.has(code) && cause.code !== "ERR_REJECTED" ? "" : `: ${cause.message}`;
  const number = constants.errno[code as keyof typeof constants.errno];
  const error = new Error(`${syscall} ${code}${where}${why}`, { cause });
  return Object.assign(error, { errno: number && -number, code, syscall }, place);
}
