/** One epoll set for every descriptor that this thread waits on, so that waiting costs at most one other thread. */

import { epoll_event } from "../structs/libc.ts";
import { systemError } from "./descriptors.ts";
import { libc, O_CLOEXEC, setNonBlocking } from "./libc.ts";
import { toAddress } from "./library.ts";
import { backend, type Notifier } from "./runtime/mod.ts";

/** A descriptor that is being watched. */
export interface Watch {
  /** Whether something waits on this descriptor, and the process must therefore stay. It starts out false. */
  keepAlive(on: boolean): void;
  /** Stops watching. Call it before the descriptor closes. */
  close(): void;
}

const [EPOLL_CTL_ADD, EPOLL_CTL_DEL, EPOLLIN] = [1, 2, 1];

function checked(result: number, call: string): number {
  if (result >= 0) return result;
  throw systemError(call);
}

class Watcher {
  readonly #callbacks = new Map<number, () => void>();
  readonly #waiting = new Set<number>();
  readonly #events = epoll_event.array(64);
  readonly #eventsAddress = toAddress(this.#events[0]);
  readonly #epoll = checked(libc.epoll_create1(O_CLOEXEC), "epoll_create1");
  readonly #stop = libc.eventfd(0, O_CLOEXEC);
  readonly #notifier: Notifier;

  constructor() {
    try {
      this.#add(checked(this.#stop, "eventfd"));
      this.#notifier = backend().notifier(this.#epoll, () => this.#dispatch());
    } catch (error) {
      this.#release();
      throw error;
    }
  }

  watch(fd: number, onReadable: () => void): Watch {
    this.#add(fd);
    this.#callbacks.set(fd, onReadable);
    let open = true;
    return {
      keepAlive: (on) => void (open && this.#setWaiting(fd, on)),
      close: () => {
        if (open) this.#remove(fd);
        open = false;
      },
    };
  }

  #add(fd: number): void {
    const event = epoll_event.create({ events: EPOLLIN, data: { fd } });
    checked(libc.epoll_ctl(this.#epoll, EPOLL_CTL_ADD, fd, event), "epoll_ctl");
  }

  #setWaiting(fd: number, on: boolean): void {
    const before = this.#waiting.size > 0;
    if (on) this.#waiting.add(fd);
    else this.#waiting.delete(fd);
    if (before !== this.#waiting.size > 0) this.#notifier.keepAlive(!before);
  }

  #remove(fd: number): void {
    this.#setWaiting(fd, false);
    this.#callbacks.delete(fd);
    libc.epoll_ctl(this.#epoll, EPOLL_CTL_DEL, fd, null);
    if (this.#callbacks.size > 0) return;
    current = undefined;
    libc.write(this.#stop, BigUint64Array.of(1n), 8);
    this.#notifier.close(() => this.#release());
  }

  #release(): void {
    libc.close(this.#epoll);
    libc.close(this.#stop);
  }

  #dispatch(): void {
    const count = libc.epoll_wait(this.#epoll, this.#eventsAddress, this.#events.length, 0);
    for (let i = 0; i < count; i++) this.#callbacks.get(this.#events[i].data.fd)?.();
  }
}

let current: Watcher | undefined;

/**
 * Makes `fd` non-blocking, and calls `onReadable` from the event loop for as long as it is readable or broken. The
 * callback must expect `EAGAIN`, and must close the watch on any other error, or it would be called without end.
 */
export function watch(fd: number, onReadable: () => void): Watch {
  setNonBlocking(fd);
  return (current ??= new Watcher()).watch(fd, onReadable);
}
