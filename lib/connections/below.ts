/** All that connections use of the layers below. No other file of this folder imports from outside it. */

export { RdmaError } from "../../ffi/error.ts";
export { libc } from "../../ffi/libc.ts";
export { bytesAt } from "../../ffi/memory.ts";
export { addressOfView, backend, bindFast, type Bound, type NativePointer } from "../../ffi/runtime/mod.ts";
export { contextOp } from "../../ffi/verbs/dispatch.ts";
export { ibv_send_flags, ibv_wr_opcode } from "../../structs/enums/requests.ts";
export { rlimit } from "../../structs/libc.ts";
export { ibv_send_wr, ibv_sge, ibv_wc } from "../../structs/verbs.ts";

export { check, closedError, failure, Mailbox, offAbort, onAbort, untilClosed, Waiters } from "../support/mod.ts";
export { inner, inspectAs, life, Lifetime, madeByLibrary, publish, Slice } from "../support/mod.ts";

export { CompletionList, RemoteRegion } from "../verbs/mod.ts";
export type { Access, AllocateOptions, AtomicOptions, LocalMemory, ReadOptions, Segment } from "../verbs/mod.ts";
export type { RemoteAccess } from "../verbs/mod.ts";
export type { CompletionQueue, Device, ProtectionDomain, QueuePair, WaitOptions } from "../verbs/mod.ts";
export { type Alarm, alarmOf, belongsTo, flushAll as postAwaitedOperations, isRemoved } from "../verbs/internal.ts";
export { wordsOf } from "../verbs/internal.ts";
export { ACCESS_KEYS, maxCqDepthOf, MemoryRegion, providerOf, usersBytes, whyStopped } from "../verbs/internal.ts";

export { breakRequest, isFinished, offerRequest, takeRequest, type Ticket } from "../cm/internal.ts";
export { CmError, type CmIdentifier, createCmIdentifier, type SocketAddress } from "../cm/mod.ts";
export { describeSilence, describeStage, holdForListener, onIdentifierEnd } from "../cm/internal.ts";
