/** What a connection does by the clock: it watches its peer, gives back memory, and stops waiting for a reader. */

import { type CmIdentifier, describeSilence, providerOf } from "./below.ts";
import { poll } from "./device/engine.ts";
import type { DeviceLink } from "./device/link.ts";
import { connectionError } from "./errors.ts";
import type { Settings } from "./options.ts";
import { FramedProtocol } from "./protocol/framed.ts";
import type { Protocol } from "./protocol/link.ts";
import { after, every } from "./timers.ts";

/** Milliseconds between looks at whether buffers can be given back. */
const TRIM_PERIOD = 1000;

/** Milliseconds for which an offer waits for a `receive`, before its message is taken in by copying. */
const READER_WAIT = 10;

/** Milliseconds for which a peer must have been silent before an empty read, and for which a close waits for that. */
const [SILENCE, PATIENCE] = [10, 1000];

/** The peer timeout has four periods. The first silent one sends a probe, and the third ends the connection. */
const [PERIODS, SILENT_PERIODS] = [4, 3];

/** The connection that is being kept. */
export interface Kept {
  readonly settings: Settings;
  readonly id: CmIdentifier;
  readonly link: DeviceLink;
  readonly protocol: Protocol;
  readonly closedHere: object | null;
  readonly oneSided: { readonly idle: boolean };
  /** Runs `step` and then posts what can be posted. If either throws, the connection breaks. */
  attempt(step: () => void): void;
}

export class Upkeep {
  readonly #kept: Kept;
  #silentPeriods = 0;
  #stopWatching: (() => void) | undefined;
  #stopTrimming: (() => void) | undefined;
  #stopWaitingForSilence: (() => void) | undefined;
  #offer: { offer: object; cancel: () => void } | undefined;

  constructor(kept: Kept) {
    this.#kept = kept;
  }

  /** Begins to look out for a peer that vanishes. That takes sends, so it must wait for the end of the handshake. */
  watchPeer(): void {
    const { peerTimeout } = this.#kept.settings;
    if (peerTimeout > 0) this.#stopWatching = every(peerTimeout / PERIODS, () => this.#checkPeer());
  }

  /** Counts periods and not time, so that an event loop that was blocked does not blame the peer. */
  #checkPeer(): void {
    const kept = this.#kept;
    const { link, protocol, settings: { framing, peerTimeout } } = kept;
    if (!link.heard) poll();
    // A plain SEND may be waiting for a slow reader, and only the device can tell that from a peer that has gone.
    const retrying = !framing && !protocol.delivered && !providerOf(link.qp.device).noRnrRetries;
    this.#silentPeriods = link.heard || retrying ? 0 : this.#silentPeriods + 1;
    link.heard = false;
    if (this.#silentPeriods === 0) return;
    kept.attempt(() => {
      if (this.#silentPeriods >= SILENT_PERIODS) {
        const detail = `the peer has not answered within the peerTimeout of ${peerTimeout} ms`;
        throw connectionError("ETIMEDOUT", detail + describeSilence(kept.id));
      }
      // A pending operation asks the same question. And Soft-RoCE cannot repeat a read once an empty write has followed.
      if (kept.oneSided.idle) link.probe();
    });
  }

  /** Call this when the connection has been active, and the program's promise jobs have had their turn. */
  afterActivity(): void {
    const kept = this.#kept;
    const { link, protocol } = kept;
    // A reader that keeps up has taken its messages by now. Those of one that does not must make way for new frames.
    if (protocol.inbox.held > 1) kept.attempt(() => protocol.inbox.evacuate());
    if (link.prober.kind === "read" && !link.prober.pending && link.delivered < protocol.lastVital) {
      kept.attempt(() => link.probe());
    }
    if (this.#stopTrimming === undefined && protocol.needsTrimming) {
      this.#stopTrimming = every(TRIM_PERIOD, () => this.#trim());
    }
    if (protocol instanceof FramedProtocol) this.#timeOffer(protocol);
  }

  /** Finds out, for an end or a close, whether the peer has what was sent, where a completion does not say. */
  confirm(): void {
    const { link, protocol } = this.#kept;
    if (!link.needsConfirmation || link.delivered >= protocol.lastVital) return;
    if (link.prober.kind === "read") link.probe();
    else if (!link.prober.pending) this.#stopWaitingForSilence ??= this.#probeWhenSilent();
  }

  #probeWhenSilent(): () => void {
    const kept = this.#kept;
    const { link } = kept;
    let arrivals = -1;
    let periodsClosing = 0;
    return every(SILENCE, () => {
      poll();
      const silent = arrivals === link.arrivals;
      arrivals = link.arrivals;
      // A side that is closing reads nothing more, and cannot wait for ever for a peer that goes on sending.
      if (!silent && !(kept.closedHere && ++periodsClosing > PATIENCE / SILENCE)) return;
      this.#stopWaitingForSilence?.();
      this.#stopWaitingForSilence = undefined;
      kept.attempt(() => link.needsConfirmation && link.probe());
    });
  }

  #timeOffer(protocol: FramedProtocol): void {
    const offer = protocol.unansweredOffer;
    if (offer === (this.#offer?.offer ?? null)) return;
    this.#offer?.cancel();
    const giveUp = () =>
      protocol.unansweredOffer === offer && this.#kept.attempt(() => protocol.stopWaitingForReader());
    this.#offer = offer === null ? undefined : { offer, cancel: after(READER_WAIT, giveUp) };
  }

  #trim(): void {
    const { protocol } = this.#kept;
    this.#kept.attempt(() => protocol.trim());
    if (protocol.needsTrimming) return;
    this.#stopTrimming?.();
    this.#stopTrimming = undefined;
  }

  stop(): void {
    this.#stopWatching?.();
    this.#stopTrimming?.();
    this.#stopWaitingForSilence?.();
    this.#offer?.cancel();
  }
}
