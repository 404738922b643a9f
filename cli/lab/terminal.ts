/** The user's terminal, while a shell in the guest has it. */
import { spawnSync } from "node:child_process";
import process from "node:process";

/** A terminal that passes every key on as it is. */
export interface RawTerminal {
  /** Its size, as arguments for `stty`. */
  size(): string;
  /** Gives it back as it was. */
  restore(): void;
}

/**
 * Leaves echo, line editing and Ctrl-C to the guest's terminal. `setRawMode` would not do: it goes on translating line
 * ends on the way out, which spoils what full-screen programs draw.
 */
export function takeTerminal(busybox: string, onResize: () => void): RawTerminal {
  const stty = (...args: string[]) =>
    String(spawnSync(busybox, ["stty", ...args], { argv0: "busybox", stdio: ["inherit", "pipe", "ignore"] }).stdout)
      .trim();
  const settings = stty("-g");
  stty("raw", "-echo", "-iexten");
  process.on("SIGWINCH", onResize);
  return {
    size() {
      const [rows, columns] = stty("size").split(" ").map(Number);
      return `rows ${rows || 24} cols ${columns || 80}`;
    },
    restore() {
      process.off("SIGWINCH", onResize);
      stty(settings);
    },
  };
}
