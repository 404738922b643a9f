import { parseArgs, type ParseArgsConfig } from "node:util";

/** A mistake in the command line. The command prints it with a pointer to `--help` and exits with 2. */
export class UsageError extends Error {}

/** Whether `error` is a {@link UsageError} or a refusal from `parseArgs` of `node:util`. */
export function isUsageError(error: unknown): boolean {
  return error instanceof UsageError ||
    (error instanceof Error && "code" in error && String(error.code).startsWith("ERR_PARSE_ARGS_"));
}

/** How many letters must be added, dropped, changed or swapped with a neighbour to make one word the other. */
function distance(a: string, b: string): number {
  const costs = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    costs[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const changed = costs[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]);
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      costs[i][j] = Math.min(
        changed,
        costs[i - 1][j] + 1,
        costs[i][j - 1] + 1,
        swapped ? costs[i - 2][j - 2] + 1 : changed,
      );
    }
  }
  return costs[a.length][b.length];
}

/** The choice that was probably meant: one that is spelled nearly the same, or else one that begins alike. */
function nearest(typed: string, choices: readonly string[]): string | undefined {
  const letters = (word: string) => word.toLowerCase().replace(/[-_]/g, "");
  const word = letters(typed);
  if (word.length < 2) return undefined;
  const ranked = choices.map((choice) => ({ choice, known: letters(choice), cost: distance(word, letters(choice)) }))
    .filter(({ known }) => known.length > 1).sort((a, b) => a.cost - b.cost);
  const close = ranked.find(({ cost, known }) => cost <= Math.max(word.length, known.length) / 3);
  return (close ?? ranked.find(({ known }) => known.startsWith(word) || word.startsWith(known)))?.choice;
}

/** The error for a word that is none of the choices. It offers the nearest, if any is near. */
export function unknown(kind: string, typed: string, choices: readonly string[]): UsageError {
  const meant = nearest(typed, choices);
  return new UsageError(`unknown ${kind} ${JSON.stringify(typed)}${meant ? `. Did you mean ${meant}?` : ""}`);
}

/** As `parseArgs`, but an unknown flag gets the nearest known one. */
export function parseFlags<T extends ParseArgsConfig & { args: string[] }>(config: T): ReturnType<typeof parseArgs<T>> {
  const { args, options = {} } = config;
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind !== "option") continue;
    const typed = args[token.index]?.split("=")[0] ?? token.rawName;
    // With one dash, "-device" would be read as -d with the value "evice".
    const lacksDash = typed.length > 3 && Object.hasOwn(options, typed.slice(1));
    if (lacksDash || !Object.hasOwn(options, token.name)) {
      throw unknown("option", typed, Object.keys(options).map((name) => `--${name}`));
    }
  }
  return parseArgs(config);
}
