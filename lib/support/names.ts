/** Conversions between C's numbers and the object API's values. */

/** The name that `value` has in a C enum. */
export function nameOf<E extends Record<string, number>>(values: E, value: number): (keyof E & string) | undefined {
  for (const name in values) if (values[name] === value) return name;
}

/** The names of the flags of a C enum that are set in `bits`. */
export function flagNames<E extends Record<string, number>>(flags: E, bits: number): (keyof E & string)[] {
  return Object.keys(flags).filter((name) => (bits & flags[name]) !== 0);
}

/** The sizes of a packet's payload, in bytes. */
export type Mtu = 256 | 512 | 1024 | 2048 | 4096;

/** Every MTU, at its `enum ibv_mtu` value less one. */
export const MTUS: readonly Mtu[] = [256, 512, 1024, 2048, 4096];
