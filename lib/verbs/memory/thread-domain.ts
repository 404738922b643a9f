/**
 * The library's objects belong to one thread, which a provider cannot know. A thread domain tells it so, and it then
 * leaves out the locks of the queue pairs in it. Each takes one of the device's doorbells, which are few, so all the
 * queue pairs of an open device share one.
 */

import { isMlnxOfed } from "../../../ffi/exp/mlnx-ofed.ts";
import { extendedOp } from "../../../ffi/verbs/dispatch.ts";
import { ibv_dealloc_pd } from "../../../ffi/verbs/memory.ts";
import { ibv_alloc_parent_domain, ibv_alloc_td, ibv_dealloc_td } from "../../../ffi/verbs/thread-domain.ts";
import { ibv_parent_domain_init_attr, ibv_td_init_attr } from "../../../structs/thread-domain.ts";
import { destroyed, Lifetime } from "../../support/mod.ts";

const threadDomains = new WeakMap<Lifetime, Lifetime | null>();

function allocate(device: Lifetime): Lifetime | null {
  // MLNX_OFED has other functions in these slots.
  if (isMlnxOfed() || extendedOp(device.handle, "alloc_parent_domain") === 0n) return null;
  const handle = ibv_alloc_td(device.handle, ibv_td_init_attr.create());
  if (handle === 0n) return null;
  return new Lifetime("thread domain", handle, [device], () => destroyed("ibv_dealloc_td", ibv_dealloc_td(handle)));
}

/**
 * An `ibv_pd` that stands for `domain` in the thread domain of `device`, and closes with either. If the provider has no
 * thread domains, or no doorbell left for one, it is `domain`'s own.
 */
export function inThreadDomain(device: Lifetime, domain: Lifetime): bigint {
  if (!threadDomains.has(device)) threadDomains.set(device, allocate(device));
  const thread = threadDomains.get(device);
  if (!thread) return domain.handle;
  const attributes = ibv_parent_domain_init_attr.create({ pd: domain.handle, td: thread.handle });
  const handle = ibv_alloc_parent_domain(device.handle, attributes);
  if (handle === 0n) return domain.handle;
  const release = (): void => destroyed("ibv_dealloc_pd", ibv_dealloc_pd(handle));
  return new Lifetime("parent domain", handle, [domain, thread], release).handle;
}
