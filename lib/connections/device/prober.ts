/**
 * Asks the peer's device for a sign of life, which needs no receive and no program.
 *
 * On InfiniBand and RoCE every completion is one, and an empty write will do. On iWARP a send completes as soon as TCP
 * has it, and only the answer to a read shows that the peer has all that went before. Each side therefore offers the
 * other one byte to read, its landmark. A peer that has none is asked for no bytes, as seldom as possible and only while
 * it is silent: Soft-iWARP ends the connection if such a read arrives while it is sending.
 */

import { ibv_send_flags, ibv_wr_opcode, type ProtectionDomain, providerOf } from "../below.ts";
import type { Memory } from "../protocol/memory.ts";
import type { Landmark } from "../wire/handshake.ts";
import { RegionMemory } from "./buffers.ts";
import type { Requests } from "./requests.ts";

const NOWHERE: Landmark = { address: 0n, key: 0 };

export class Prober {
  /** What a probe is: an empty write, a read of the peer's landmark, or an empty read. */
  kind: "write" | "read" | "empty read" = "write";
  /** How many probes have been posted, and how many answered. There is one at a time. */
  posted = 0;
  answered = 0;
  /** How many sends had been posted before the last probe that was answered. */
  confirmed = 0;
  #covers = 0;
  /** This side's landmark. The peer's is read into it, so it never holds anything of the program's. */
  readonly #own: RegionMemory | undefined;
  #peers = NOWHERE;

  constructor(pd: ProtectionDomain, framing: boolean) {
    if (!framing || !providerOf(pd.device).completesBeforeDelivery) return;
    this.#own = new RegionMemory(pd.allocate(1, { remoteRead: true, readTarget: true }));
  }

  get landmark(): Landmark | undefined {
    return this.#own && { address: this.#own.region.address, key: this.#own.region.remoteKey };
  }

  get pending(): boolean {
    return this.posted > this.answered;
  }

  /** Has probes be reads from now on. */
  useReads(peers: Landmark | undefined): void {
    this.kind = peers && this.#own ? "read" : "empty read";
    if (this.kind === "read") this.#peers = peers!;
  }

  /** Call this when the peer may begin to read or write this side's memory. It then sends unseen, at any time. */
  avoidEmptyReads(): void {
    if (this.kind === "empty read") this.kind = "write";
  }

  /** Makes the first of `requests` a probe that follows `sends` sends. `memory` is any of this side's. */
  fill(requests: Requests, id: number, memory: Memory, sends: number): void {
    const { kind } = this;
    const opcode = kind === "write" ? ibv_wr_opcode.IBV_WR_RDMA_WRITE : ibv_wr_opcode.IBV_WR_RDMA_READ;
    this.posted++;
    this.#covers = sends;
    // An iWARP read names where its answer is to go, however short that is.
    requests.fill(0, id, this.#own ?? memory, 0, kind === "read" ? 1 : 0, kind !== "write");
    requests.setOperation(0, opcode, ibv_send_flags.IBV_SEND_SIGNALED);
    requests.setRemote(this.#peers.address, this.#peers.key);
  }

  onAnswer(): void {
    this.answered++;
    this.confirmed = this.#covers;
  }

  close(): void {
    this.#own?.region.close();
  }
}
