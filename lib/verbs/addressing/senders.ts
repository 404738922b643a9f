/** Where the provider `namesSendersByHandle`, a datagram has no header. Its completion has an address handle's number. */

/** Who sent a datagram. Pass it to `pd.createAddressHandle` to answer. */
export interface DatagramSender {
  /** The number of its queue pair. */
  readonly qpNumber: number;
  /** Its LID, on InfiniBand. */
  readonly lid: number;
  /** Its GID, if the packet had a global route header, as on RoCE. On EFA, if an address handle leads to it. */
  readonly gid: string | undefined;
  /** The service level of the packet. */
  readonly serviceLevel: number;
}

const SLOT_BITS = 12;

/** The senders that one device can name. */
export class Senders {
  /** The destination of each number, and how many open handles have it. */
  private readonly handles = new Map<number, { gid: string | undefined; count: number }>();
  /** Recent senders, by a hash. Making and freezing one costs more than the rest of a receive. */
  private readonly recent: ({ handleNumber: number; sender: DatagramSender } | null)[] = Array(1 << SLOT_BITS).fill(
    null,
  );

  /** Records where a new handle's number leads. Returns what undoes that. */
  note(handleNumber: number, gid: string | undefined): () => void {
    const known = this.handles.get(handleNumber) ?? { gid, count: 0 };
    if (known.count++ === 0) {
      this.handles.set(handleNumber, known);
      this.recent.fill(null);
    }
    return () => {
      if (--known.count > 0) return;
      this.handles.delete(handleNumber);
      this.recent.fill(null);
    };
  }

  find(handleNumber: number, qpNumber: number): DatagramSender {
    const slot = Math.imul(handleNumber << 16 ^ qpNumber, 0x9e3779b1) >>> 32 - SLOT_BITS;
    const found = this.recent[slot];
    const hit = found !== null && found.handleNumber === handleNumber && found.sender.qpNumber === qpNumber;
    return hit ? found.sender : this.make(slot, handleNumber, qpNumber);
  }

  private make(slot: number, handleNumber: number, qpNumber: number): DatagramSender {
    const sender = Object.freeze({ qpNumber, lid: 0, gid: this.handles.get(handleNumber)?.gid, serviceLevel: 0 });
    this.recent[slot] = { handleNumber, sender };
    return sender;
  }
}
