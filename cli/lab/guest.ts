import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { cpio } from "./cpio.ts";
import { bootScript, type Role, runScript } from "./init.ts";
import type { KernelFiles } from "./kernel.ts";
import { END_MARK, forwardOutput } from "./output.ts";
import { startQemu } from "./qemu.ts";
import { type RawTerminal, takeTerminal } from "./terminal.ts";

/** A virtual machine that runs one command. */
export interface Guest {
  /** Resolves once the device is up. Rejects, as `run` does, with the console's last lines if the machine ends. */
  ready: Promise<void>;
  /** Runs the command on this process's streams, and resolves with its exit code after the last of its output. */
  run(): Promise<number>;
  /** Sends a signal to the running command's process group. */
  signal(name: NodeJS.Signals): void;
  /** Ends the machine at once. */
  stop(): Promise<void>;
}

const PORTS = ["control", "stdin", "stdout", "stderr"];

/** Boots a guest, with its sockets and initramfs in `folder`. */
export async function startGuest(role: Role, kernel: KernelFiles, folder: string): Promise<Guest> {
  const initramfs = join(folder, `initramfs${role.host}`);
  const own = cpio({ busybox: readFileSync(role.tools.busybox), init: bootScript(), run: runScript(role, END_MARK) });
  writeFileSync(initramfs, Buffer.concat([readFileSync(kernel.modules), own]));

  const ports = Object.fromEntries(PORTS.map((name) => [name, join(folder, name + role.host)]));
  const servers = PORTS.map((name) => createServer().listen(ports[name]));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const sockets: Socket[] = [];
  const connected = Promise.all(servers.map((server, index) =>
    new Promise((resolve) => {
      // A socket fails only when QEMU has gone, which `ended` reports with the reason.
      server.once("connection", (socket) => resolve(sockets[index] = socket.on("error", () => {})));
    })
  ));

  const qemu = startQemu(role, { folder, kernel: kernel.image, initramfs, ports });
  const ended = qemu.ended.then((log) => {
    throw new Error(`the virtual machine stopped unexpectedly. Its last messages:\n${log}`);
  });
  const messages = connected.then(() => createInterface({ input: sockets[0] })[Symbol.asyncIterator]());
  async function nextMessage(): Promise<string> {
    const { done, value } = await (await messages).next().catch(() => ended);
    return done ? ended : value;
  }
  let terminal: RawTerminal | undefined;

  return {
    ready: Promise.race([nextMessage(), ended]).then(() => {}),
    async run() {
      const [control, stdin, stdout, stderr] = sockets;
      if (role.terminal) {
        terminal = takeTerminal(role.tools.busybox, () => control.write(`resize ${terminal!.size()}\n`));
      }
      control.write(`go ${terminal?.size() ?? ""}\n`);
      process.stdin.pipe(stdin);
      const [message] = await Promise.all([
        nextMessage(),
        forwardOutput(stdout, process.stdout, role.hosts > 1),
        forwardOutput(stderr, process.stderr, role.hosts > 1),
      ]).finally(() => process.stdin.unpipe(stdin));
      return Number(message.split(" ")[1]);
    },
    signal: (name) => void sockets[0].write(`${name.replace("SIG", "")}\n`),
    async stop() {
      terminal?.restore();
      qemu.stop();
      await qemu.ended;
      for (const socket of sockets) socket?.destroy();
      for (const server of servers) server.close();
    },
  };
}
