/** Argument checks. Each names the argument, and none converts or truncates. */

export const MAX_U8 = 0xff;
export const MAX_U16 = 0xffff;
export const MAX_U24 = 0xffffff;
export const MAX_I32 = 0x7fffffff;
export const MAX_U32 = 0xffffffff;
export const MAX_U64 = 0xffffffffffffffffn;

/** A value as an error message shows it. */
export function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}...` : value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  const name = Object.getPrototypeOf(value)?.constructor?.name ?? "Object";
  return name === "Object" ? "a plain object" : `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;
}

/** The error for a value that is not of the kind expected. */
export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, not ${describe(value)}`);
}

function notInteger(name: string, value: unknown, min: number, max: number): Error {
  if (typeof value !== "number") return wrongType(name, "a number", value);
  const range = max === Number.MAX_SAFE_INTEGER ? `from ${min} up` : `from ${min} to ${max}`;
  return new RangeError(`${name} must be a whole number ${range}, not ${value}`);
}

export function integer(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return value as number;
  throw notInteger(name, value, min, max);
}

/** An unsigned 64-bit value. A number is accepted only while it is exact. */
export function uint64(name: string, value: unknown): bigint {
  if (typeof value === "number") {
    if (Number.isSafeInteger(value) && value >= 0) return BigInt(value);
    throw new RangeError(`${name} must be a whole number from 0 up, and a bigint above 2^53 - 1, not ${value}`);
  }
  if (typeof value !== "bigint") throw wrongType(name, "a number or a bigint", value);
  if (value < 0n || value > MAX_U64) throw new RangeError(`${name} must be from 0 to 2^64 - 1, not ${value}`);
  return value;
}

/** A duration in milliseconds, which may be fractional. */
export function duration(name: string, value: unknown, max = MAX_I32): number {
  if (typeof value !== "number") throw wrongType(name, "a number of milliseconds", value);
  if (!(value >= 0 && value <= max)) {
    throw new RangeError(`${name} must be from 0 to ${max} milliseconds, not ${value}`);
  }
  return value;
}

export function flag(name: string, value: unknown, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value !== "boolean") throw wrongType(name, "true or false", value);
  return value;
}

export function choice<const T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  const Failure = typeof value === typeof choices[0] ? RangeError : TypeError;
  throw new Failure(`${name} must be one of ${choices.map(describe).join(", ")}, not ${describe(value)}`);
}

/** The error for an option that does not exist, which is most often a misspelling. */
export function unknownOption(name: string, key: string, keys: readonly string[]): TypeError {
  return new TypeError(`${name} has no ${describe(key)}; it takes ${keys.join(", ")}`);
}

/** A copy of an options object, so that each getter runs once and before anything else is checked. */
export function options<T extends object>(
  name: string,
  value: T | undefined,
  keys: readonly (keyof T & string)[],
): Partial<T> {
  if (value === undefined) return {};
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw wrongType(name, "an object", value);
  for (const key in value) if (!keys.includes(key)) throw unknownOption(name, key, keys);
  const copy: Partial<T> = {};
  for (const key of keys) {
    const member = value[key];
    if (member === null) throw new TypeError(`${key} must not be null; leave it out for the default`);
    if (member !== undefined) copy[key] = member;
  }
  return copy;
}

/** Checks an optional signal, and throws its reason if it has already fired. */
export function signal(value: unknown): AbortSignal | undefined {
  if (value === undefined) return undefined;
  if (!(value instanceof AbortSignal)) throw wrongType("signal", "an AbortSignal", value);
  value.throwIfAborted();
  return value;
}

/** Checks that `length` bytes at `offset` lie within `size`. `names` are those of the offset and of what it is in. */
export function within(offset: number, length: number, size: number, offsetName: string, what: string): void {
  if (offset > size - length) {
    throw new RangeError(
      `${offsetName} ${offset} and length ${length} pass the end of ${what}, which is ${size} bytes`,
    );
  }
}
