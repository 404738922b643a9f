/** How connections and listeners look to `node:diagnostics_channel` and to `postMessage`. */

import { publish } from "./below.ts";
import type { Session } from "./session.ts";
import { isOver, type State } from "./states.ts";

/** Publishes that `connection` is open, and later how it ends. */
export function publishLife(connection: object, session: Session): void {
  const publishEnd = (): void => {
    const { failure } = session;
    if (failure) publish("connection:error", () => ({ connection, error: failure.reason }));
    publish("connection:close", () => ({ connection }));
  };
  publish("connection:open", () => ({ connection }));
  if (isOver(session.state)) return publishEnd();
  const { onState } = session;
  session.onState = (state: State) => {
    onState(state);
    if (state === "over") publishEnd();
  };
}

/**
 * Makes `postMessage` and `structuredClone` throw, where they would copy a few fields. Neither takes a symbol, JSON
 * leaves it out, and Node's error quotes its description.
 */
export function keepToThread(object: object, name: string): void {
  const value = Symbol(`${name} belongs to its thread; use listener.addWorker() to serve clients in Workers`);
  Object.defineProperty(object, "thread", { value, enumerable: true });
}
