import { check, inner, inspectAs, life, madeByLibrary, Resource, resourceArgument } from "../../support/mod.ts";
import type { WaitOptions } from "../../support/mod.ts";
import type { CmEvent } from "../identifier.ts";
import { CmChannelCore } from "./channel-core.ts";

/**
 * Gathers the events of several identifiers: an `rdma_event_channel`. Identifiers that are awaited one by one need
 * none. Closing a channel closes its identifiers.
 */
export class CmChannel extends Resource {
  /** @internal */
  readonly [inner]: CmChannelCore;

  /** @internal */
  constructor(key: typeof inner, channel: CmChannelCore) {
    madeByLibrary(key, "createCmChannel()");
    super(channel.lifetime);
    this[inner] = channel;
  }

  /**
   * Yields the events of its identifiers from this call on, until it closes. Of more than 1,024 unread events the oldest
   * is dropped.
   * @throws {RdmaError} `ERR_CLOSED` if it is closed already.
   */
  events(options?: WaitOptions): AsyncGenerator<CmEvent, void, void> {
    const signal = check.signal(check.options("options", options, ["signal"]).signal);
    this[life].use("rdma_get_cm_event");
    return this[inner].readers.subscribe(signal);
  }
}

inspectAs(CmChannel, "closed");

/**
 * Makes a channel, with `rdma_create_event_channel`.
 * @throws {RdmaError} `ENODEV` if there is no RDMA device, and `ELIBACC` if librdmacm is not installed.
 */
export function createCmChannel(): CmChannel {
  return new CmChannel(inner, new CmChannelCore());
}

/** The channel that an argument names, or else the shared one. */
export const channelOf = (call: string, channel: CmChannel | undefined): CmChannelCore =>
  channel === undefined ? CmChannelCore.shared() : resourceArgument(call, "channel", channel, "CM channel")[inner];
