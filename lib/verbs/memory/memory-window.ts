import { structAt } from "../../../ffi/memory.ts";
import { ibv_alloc_mw, ibv_bind_mw, ibv_dealloc_mw, ibv_inc_rkey } from "../../../ffi/verbs/memory.ts";
import { ibv_access_flags } from "../../../structs/enums/queues.ts";
import { ibv_send_flags, ibv_wr_opcode } from "../../../structs/enums/requests.ts";
import { ibv_mw, ibv_mw_bind, ibv_send_wr } from "../../../structs/verbs.ts";
import {
  check,
  created,
  destroyed,
  inner,
  inspectAs,
  life,
  madeByLibrary,
  Resource,
  resourceArgument,
  sameOwner,
} from "../../support/mod.ts";
import type { Lifetime } from "../../support/mod.ts";
import { memoryArgument } from "../requests/request-arguments.ts";
import type { WorkQueue } from "../requests/work-queue.ts";
import type { WindowBindOptions } from "../waiting/operation-options.ts";
import { type Extras, peekOperation } from "../waiting/operation-pool.ts";
import { REMOTE_ACCESS_KEYS, remoteAccessFlags, remoteAccessOf } from "./access.ts";
import type { ProtectionDomainCore } from "./protection-domain-core.ts";
import type { RegisteredMemoryCore } from "./registered-memory-core.ts";
import type { RegisteredMemory } from "./registered-memory.ts";
import { RemoteRegion } from "./remote-region.ts";
import { scratchMemory } from "./scratch.ts";

/** How to make a memory window. */
export interface MemoryWindowOptions {
  /**
   * Type 1, the default, serves every queue pair of its protection domain and can be bound again at any time. Type 2
   * serves the queue pair that bound it, and must be invalidated, by either side, before it is bound again.
   */
  type?: 1 | 2;
}

interface MemoryWindowCore {
  readonly domain: ProtectionDomainCore;
  key: number;
  /** The regions and queue pairs that it closes with. */
  holders: Lifetime[];
  /** How many binds are under way. */
  binding: number;
}

/**
 * Remote access to part of a region, granted and withdrawn without registering again: an `ibv_mw`. `qp.bind` binds it.
 * It closes with the region that it was last bound to and, if of type 2, with the queue pair that bound it.
 */
export class MemoryWindow extends Resource {
  /** @internal */
  readonly [inner]: MemoryWindowCore;
  /** Its type. */
  readonly type: 1 | 2;

  /** @internal */
  constructor(key: typeof inner, domain: ProtectionDomainCore, options: MemoryWindowOptions | undefined) {
    madeByLibrary(key, "pd.createMemoryWindow()");
    const call = "ibv_alloc_mw";
    const type = check.choice("type", check.options("options", options, ["type"]).type ?? 1, [1, 2]);
    const lacking = `${domain.context.name} has no memory windows of type ${type}`;
    const handle = created(call, ibv_alloc_mw(domain.lifetime.use(call), type), {
      EOPNOTSUPP: lacking,
      EINVAL: lacking,
    });
    const lifetime = domain.own("memory window", handle, () => destroyed("ibv_dealloc_mw", ibv_dealloc_mw(handle)));
    super(lifetime);
    this[inner] = { domain, key: structAt(ibv_mw, handle).rkey, holders: [], binding: 0 };
    this.type = type;
  }

  /** The `rkey` of its latest binding. */
  get remoteKey(): number {
    return this[inner].key;
  }
}

inspectAs(MemoryWindow, "type", "remoteKey");

const CALL = "ibv_bind_mw";

function checkBindable(memory: RegisteredMemoryCore, domain: ProtectionDomainCore, access: number): void {
  const { IBV_ACCESS_MW_BIND, IBV_ACCESS_LOCAL_WRITE, IBV_ACCESS_REMOTE_READ } = ibv_access_flags;
  sameOwner("region", memory.domain, domain, "protection domain");
  if (!(memory.access & IBV_ACCESS_MW_BIND)) throw new TypeError("region must be registered with bindWindows");
  if (access & ~IBV_ACCESS_REMOTE_READ && !(memory.access & IBV_ACCESS_LOCAL_WRITE)) {
    throw new TypeError("region must be registered with localWrite for a window to allow remoteWrite or remoteAtomic");
  }
}

/** Posts the binding of `window` to `region`, or with `null` the unbinding of a window of type 1. */
export function bind(
  queue: WorkQueue,
  window: MemoryWindow,
  region: RegisteredMemory | null,
  options: WindowBindOptions | undefined,
): Promise<RemoteRegion> {
  const given = check.options("options", options, ["offset", "length", ...REMOTE_ACCESS_KEYS, "signal"]);
  const signal = check.signal(given.signal);
  const access = remoteAccessFlags(given);
  const { [inner]: state, [life]: lifetime } = resourceArgument(CALL, "window", window, "memory window");
  const { type } = structAt(ibv_mw, lifetime.handle);
  if (!queue.ready) queue.owner.checkReady(queue);
  sameOwner("window", state.domain, queue.rules.domain, "protection domain");
  const memory = region === null && type === 1 ? undefined : memoryArgument(CALL, "region", region);
  if (memory) checkBindable(memory, state.domain, access);
  const offset = check.integer("offset", given.offset ?? 0);
  const size = memory?.length ?? 0;
  const length = check.integer("length", given.length ?? Math.max(0, size - offset), memory ? 1 : 0);
  check.within(offset, length, size, "offset", "the region");
  const address = memory ? memory.address + BigInt(offset) : 0n;
  // An unbinding needs no region, but some providers read one all the same, and crash on NULL.
  const named = memory ?? scratchMemory(state.domain);
  const bind_info = { mr: named.lifetime.handle, addr: address, length, mw_access_flags: access };

  const operation = peekOperation();
  const { request } = operation;
  const send_flags = ibv_send_flags.IBV_SEND_SIGNALED;
  request.shape(ibv_wr_opcode.IBV_WR_BIND_MW, send_flags, null, null);
  request.fill(operation.index, 0, 0, 0);
  request.setOther(lifetime);
  let remoteKey = ibv_inc_rkey(state.key);
  Object.assign(ibv_send_wr.view(request.words).bind_mw, { mw: lifetime.handle, rkey: remoteKey, bind_info });

  // C refuses to destroy a region that a window is bound to, and Soft-RoCE stalls on such a queue pair.
  const holders = [...memory ? [memory.lifetime] : [], ...type === 2 ? [queue.owner.lifetime] : []];
  const extras: Extras = {
    finish(): RemoteRegion {
      if (state.binding === 1 && lifetime.open) {
        for (const holder of state.holders) if (!holders.includes(holder)) lifetime.leave(holder);
        state.holders = holders;
      }
      return new RemoteRegion({ address, length, remoteKey, access: remoteAccessOf(access) });
    },
    cleanup: () => void state.binding--,
  };
  extras.post = (usual) => {
    const [qp, mw] = [queue.owner.lifetime.handle, structAt(ibv_mw, lifetime.handle)];
    if (type === 2) {
      const result = usual();
      // The next binding names the window by this key, and C leaves it to the caller to record.
      if (result === 0) mw.rkey = remoteKey;
      return result;
    }
    const result = queue.postThrough(
      operation,
      (wr_id) => ibv_bind_mw(qp, lifetime.handle, ibv_mw_bind.create({ wr_id, send_flags, bind_info })),
    );
    state.key = remoteKey = mw.rkey;
    return result;
  };
  const promise = queue.submit<RemoteRegion>(operation, signal, extras);
  state.binding++;
  if (type === 2) state.key = remoteKey;
  state.holders = [...new Set([...state.holders, ...holders])];
  for (const holder of holders) lifetime.dependOn(holder);
  return promise;
}
