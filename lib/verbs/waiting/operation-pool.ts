/** Awaited operations. They are pooled, and a completion finds its operation by the index in its id. */

import type { CompletionListCore } from "../completions/completion-list-core.ts";
import { WorkRequest } from "../requests/work-request.ts";

/** What only some operations need. */
export interface Extras {
  /** Makes the promise's value from the successful completion at `index`. */
  finish?: (entries: CompletionListCore, index: number) => unknown;
  /** Runs once the device no longer has the request, however it ended. */
  cleanup?: () => void;
  /** Posts the request alone, through `usual` or by other means. Returns an errno value. */
  post?: (usual: () => number) => number;
}

/** The `WorkQueue` that has an operation. */
export interface OperationQueue {
  readonly call: string;
  complete(operation: Operation, entries: CompletionListCore, index: number, status: number): void;
  withdraw(operation: Operation, cause: Error): void;
}

function ignore(): void {}

/** Free operations, the last used first. */
export class Pool {
  first: Operation | null = null;
}

/** Receives have a pool of their own, so that a program which sends too finds each request in the shape that it needs. */
export const [sendPool, receivePool]: Pool[] = [new Pool(), new Pool()];

export class Operation {
  declare readonly index: number;
  declare readonly request: WorkRequest;
  declare readonly pool: Pool;
  /** Its queue, from when it is submitted until it is back in the pool. */
  queue: OperationQueue | null = null;
  /** The next in the pool, or in its queue's line of operations that have not been posted. */
  next: Operation | null = null;
  posted = false;
  /** Whether its promise is pending. One can be rejected while the device still has the request. */
  pending = false;
  /** To reject, give it a rejected promise. Keeping `reject` too would slow every operation by a twentieth. */
  resolve: (value: unknown) => void = ignore;
  extras: Extras | null = null;
  /** Where a receive lands. The region may close, and drop this, between the message and its completion. */
  buffer: ArrayBufferLike | null = null;
  signal: AbortSignal | null = null;
  onAbort: (() => void) | null = null;

  constructor(index: number, request: WorkRequest, pool: Pool) {
    this.pool = pool;
    this.index = index;
    this.request = request;
  }
}

const BLOCK = 64;

/** A pool that a burst has made larger than this is dropped when it is next found idle. */
const KEPT = 4096;
const all: Operation[] = [];

function grow(pool: Pool): Operation {
  const block = WorkRequest.array(BLOCK).map((request, i) => new Operation(all.length + i, request, pool));
  block.forEach((operation, i) => operation.next = block[i + 1] ?? null);
  all.push(...block);
  return pool.first = block[0];
}

/** A free operation to fill in. It stays in the pool until it is taken, so a failed check has nothing to undo. */
export function peekOperation(pool: Pool = sendPool): Operation {
  return pool.first ?? grow(pool);
}

// One executor for each pool, so that making a promise allocates no closure of ours.
function captureSend(resolve: (value: unknown) => void): void {
  sendPool.first!.resolve = resolve;
}

function captureReceive(resolve: (value: unknown) => void): void {
  receivePool.first!.resolve = resolve;
}

/** Takes the operation that {@link peekOperation} gave, and makes its promise. */
export function takeOperation(operation: Operation): Promise<unknown> {
  const { pool } = operation;
  if (pool.first !== operation) throw new TypeError("an argument's getter must not start another RDMA operation");
  const promise = pool === sendPool ? new Promise(captureSend) : new Promise(captureReceive);
  pool.first = operation.next;
  operation.next = null;
  return promise;
}

export function recycle(operation: Operation): void {
  const { pool } = operation;
  operation.queue = operation.buffer = null;
  operation.posted = false;
  operation.resolve = ignore;
  operation.next = pool.first;
  pool.first = operation;
  const { extras } = operation;
  if (extras === null) return;
  operation.extras = null;
  extras.cleanup?.();
}

export function operationAt(index: number): Operation | undefined {
  return all[index];
}

/** The submitted operations that pass `test`. This walks them all, so it is for closing and failing only. */
export function operationsWhere(test: (operation: Operation) => boolean): Operation[] {
  const submitted = all.filter(({ queue }) => queue !== null);
  if (submitted.length === 0 && all.length > KEPT) {
    all.length = 0;
    sendPool.first = receivePool.first = null;
  }
  return submitted.filter(test);
}
