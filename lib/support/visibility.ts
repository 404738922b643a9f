/** What a program can see of the library's objects: in `console.log`, and on `node:diagnostics_channel`. */

type Channel = { readonly hasSubscribers: boolean; publish(message: unknown): void };

/** Has `console.log` show these members of a class's objects, and no others. One that throws is left out. */
export function inspectAs<T extends object>(type: { prototype: T }, ...members: (keyof T)[]): void {
  function value(this: T & { closed?: unknown }, depth: number, options: object): string {
    const { name } = this.constructor;
    if (depth < 0) return `[${name}]`;
    const entries = this.closed === true ? [["closed", true]] : members.flatMap((member) => {
      try {
        return this[member] === undefined ? [] : [[member, this[member]]];
      } catch {
        return [];
      }
    });
    const { inspect } = process.getBuiltinModule("node:util");
    return `${name} ${inspect(Object.fromEntries(entries), { ...options, depth, compact: 3, breakLength: 120 })}`;
  }
  Object.defineProperty(type.prototype, Symbol.for("nodejs.util.inspect.custom"), { value, configurable: true });
}

const channels = new Map<string, Channel>();

/** Publishes on the channel `rdma-ffi:name`. The message is made only if something has subscribed. */
export function publish(name: string, message: () => object): void {
  let channel = channels.get(name);
  if (!channel) {
    channels.set(name, channel = process.getBuiltinModule("node:diagnostics_channel").channel(`rdma-ffi:${name}`));
  }
  if (!channel.hasSubscribers) return;
  // A subscriber may close the object, which must not happen in the middle of a change to it.
  const made = message();
  queueMicrotask(() => channel.publish(made));
}
