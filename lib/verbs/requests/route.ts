import { ibv_send_wr } from "../../../structs/verbs.ts";
import { check, inner, resourceArgument } from "../../support/mod.ts";
import type { AddressHandle, AddressHandleCore } from "../addressing/address-handle.ts";

// Indexes of 32-bit words.
const HANDLE = ibv_send_wr.offsetOf("wr.ud.ah") >> 2;
const NUMBER = ibv_send_wr.offsetOf("wr.ud.remote_qpn") >> 2;
const QKEY = ibv_send_wr.offsetOf("wr.ud.remote_qkey") >> 2;

/** A read or a write has its remote address where a send has its destination, and keeps that this much further on. */
export const ASIDE_BYTES: number = ibv_send_wr.offsetOf("bind_mw.mw") - ibv_send_wr.offsetOf("wr.ud.ah");

/** Stands for the address handle of a request that has none. */
const NOWHERE = {};

/** The destination that stands in one `ibv_send_wr`. */
export class Route {
  core: AddressHandleCore | null = null;
  // As the program gave it.
  private handle: unknown = NOWHERE;
  private qpNumber = 0;
  private qkey: number | undefined = undefined;
  /** The Q_Key of the queue that the request was last checked against. */
  private usualQkey = 0;
  private aside = 0;
  declare private readonly words: Int32Array;

  constructor(words: Int32Array) {
    this.words = words;
  }

  /** Whether it is this destination, and can still be used. */
  is(handle: AddressHandle, qpNumber: number, qkey: number | undefined): boolean {
    return this.handle === handle && this.qpNumber === qpNumber && this.qkey === qkey &&
      this.core!.lifetime.open === true;
  }

  /** Checks a destination and writes it, `aside` if the request has a remote address. If it throws, nothing has changed. */
  set(handle: AddressHandle, qpNumber: number, qkey: number | undefined, aside: boolean): AddressHandleCore {
    if (qkey !== undefined) check.integer("qkey", qkey, 0, check.MAX_U32);
    const core = resourceArgument("ibv_post_send", "addressHandle", handle, "address handle")[inner];
    check.integer("qpNumber", qpNumber, 0, core.maxQpNumber);
    const { words } = this;
    const shift = this.aside = aside ? ASIDE_BYTES >> 2 : 0;
    words[HANDLE + shift] = core.low;
    words[HANDLE + shift + 1] = core.high;
    words[NUMBER + shift] = this.qpNumber = qpNumber;
    words[QKEY + shift] = (this.qkey = qkey) ?? this.usualQkey;
    this.handle = handle;
    return this.core = core;
  }

  /** Gives it the Q_Key of the queue that it is posted to, unless the destination named one. */
  defaultQkey(qkey: number): void {
    this.usualQkey = qkey | 0;
    if (this.qkey === undefined) this.words[QKEY + this.aside] = qkey;
  }

  /** Called when the request's words may be overwritten. */
  forget(): void {
    this.handle = NOWHERE;
    this.core = null;
  }
}
