/** Posts experimental requests through the `ibv_wr_*` and `mlx5dv_wr_*` builders, which is how rdma-core has DC and UMR. */

import * as dv from "../../../ffi/exp/mlx5dv.ts";
import { Errno } from "../../../ffi/libc.ts";
import { readMember } from "../../../ffi/memory.ts";
import { backend, bindMembers, type Member, type MemberCall, type NativePointer } from "../../../ffi/runtime/mod.ts";
import { ibv_send_flags } from "../../../structs/enums/requests.ts";
import { ibv_exp_send_wr } from "../../../structs/exp.ts";
import { mlx5dv_qp_ex } from "../../../structs/mlx5dv.ts";
import { AWAITED, Builders, HIDDEN, type SendSlots, type WorkRequest } from "../../verbs/internal.ts";
import type { IndirectKeyCore } from "../keys/indirect-key-core.ts";
import type { Extension } from "./extension.ts";

const ID = ibv_exp_send_wr.offsetOf("wr_id") >> 2;
const FLAGS = ibv_exp_send_wr.offsetOf("exp_send_flags") >> 2;

const DC_ADDRESS: Member[] = [
  [ibv_exp_send_wr.offsetOf("dc.ah"), 8],
  [ibv_exp_send_wr.offsetOf("dc.dct_number"), 4],
  [ibv_exp_send_wr.offsetOf("dc.dct_access_key"), 8],
];

/** The builders of a DC initiator, or of a queue pair that binds indirect keys. */
export class Mlx5Builders extends Builders {
  readonly #mlx5: bigint;
  readonly #mlx5Pointer: NativePointer;
  #setDcAddress: MemberCall | undefined;
  /** The keys that the batch changes, and whether each is bound after it. */
  readonly #changed = new Map<IndirectKeyCore, boolean>();

  constructor(qp: bigint, slots: SendSlots) {
    super(qp, slots);
    this.#mlx5 = dv.mlx5dv_qp_ex_from_ibv_qp_ex(this.address);
    this.#mlx5Pointer = backend().pointer(this.#mlx5);
  }

  protected override bind(): void {
    super.bind();
    const address = readMember(mlx5dv_qp_ex, this.#mlx5, "wr_set_dc_addr");
    this.#setDcAddress = address === 0n ? undefined : bindMembers(address, DC_ADDRESS);
  }

  /** Posts the first `count` sealed requests: all of them, or none. Returns an errno value. */
  postExtended(requests: readonly WorkRequest[], extensions: readonly Extension[], count: number): number {
    const changed = this.#changed;
    let slots = count;
    for (let i = 0; i < count; i++) if (extensions[i].changesKey && this.#rebinds(extensions[i])) slots++;
    if (changed.size > 0) changed.clear();
    if (!this.start(slots)) return Errno.ENOMEM;
    for (let i = 0; i < count; i++) {
      const request = requests[i];
      const extension = extensions[i];
      if (extension.changesKey) this.#changeKey(request, extension);
      else if (this.begin(request)) {
        if (request.addressHandle !== null) this.#setDcAddress!(this.#mlx5Pointer, extension.pointer);
        this.setData(request);
      }
    }
    const result = this.complete();
    if (changed.size === 0) return result;
    if (result === 0) { for (const [key, bound] of changed) key.bound = bound; }
    changed.clear();
    return result;
  }

  /** Notes a bind or an invalidation as the batch's next, and says whether it binds a key that is bound by then. */
  #rebinds({ key, sealed }: Extension): boolean {
    const bound = this.#changed.get(key!) ?? key!.bound;
    this.#changed.set(key!, sealed === "bind");
    return bound && sealed === "bind";
  }

  #changeKey({ words }: WorkRequest, extension: Extension): void {
    const key = extension.key!;
    const flags = extension.words[FLAGS];
    if (this.#rebinds(extension)) {
      // MLNX_OFED binds over an old layout. Here the key must be freed first, which takes a slot of its own.
      this.label(HIDDEN, AWAITED, flags & ibv_send_flags.IBV_SEND_FENCE);
      this.invalidate(key.localKey | 0);
    }
    this.label(words[ID], words[ID + 1], flags);
    if (extension.sealed === "invalidate") return this.invalidate(key.localKey | 0);
    const { entries, repeat, access, array } = extension.layout!;
    if (repeat === undefined) dv.mlx5dv_wr_mr_list(this.#mlx5, key.lifetime.handle, access, entries.length, array);
    else dv.mlx5dv_wr_mr_interleaved(this.#mlx5, key.lifetime.handle, access, repeat, entries.length, array);
  }
}
