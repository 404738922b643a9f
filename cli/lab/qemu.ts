import { spawn } from "node:child_process";
import type { Role } from "./init.ts";
import { writableShares } from "./shares.ts";
import { platform } from "./tools.ts";

/** The files that one guest is started from. */
export interface GuestFiles {
  /** The lab's private folder. It is removed when QEMU ends. */
  folder: string;
  kernel: string;
  initramfs: string;
  /** The listening socket for each virtio port, by the port's name. */
  ports: Record<string, string>;
}

/** A running QEMU. */
export interface Qemu {
  /** Resolves once QEMU has ended, with the last of its console and its own messages. */
  ended: Promise<string>;
  stop(): void;
}

const KERNEL_FLAGS = [
  "quiet panic=-1",
  // The kernel patches its own code as it boots and loads modules. Emulated, a second CPU can go on running the
  // breakpoint that stood there meanwhile, and the kernel then panics. So that CPU starts once the patching is over.
  "maxcpus=1",
  // Work that a throwaway machine can do without.
  "mitigations=off cryptomgr.notests init_on_alloc=0 apparmor=0 acpi=noirq i8042.noaux",
  // The emulator keeps translated code by address, so at fixed addresses a program starts twice as fast the second time.
  "nokaslr norandmaps",
  // A busy host stalls the guest, which would then distrust its timers and give up the clock that needs no system call.
  "no_timer_check tsc=reliable nowatchdog",
].join(" ");

/**
 * Runs QEMU until its own standard input closes. That pipe closes however the lab dies, SIGKILL included, which no
 * handler in the lab's process could promise.
 */
const SUPERVISOR = `
folder=$1; shift
exec 3<&0
"$@" </dev/null 3<&- & qemu=$!
{ read _ <&3; kill -KILL $qemu; } >/dev/null 2>&1 & watcher=$!
wait $qemu 2>/dev/null
kill $watcher 2>/dev/null
command -p rm -rf "$folder"
`;

const KEPT_CONSOLE = 4000;

/** What QEMU says when KVM cannot run the guest. It then pauses for ever, and does not exit. */
export const KVM_FAILED = /KVM internal error|KVM: entry failed|error: kvm run failed/;

/** In QEMU's option lists, a comma that belongs to a value is doubled. */
const escaped = (value: string) => value.replaceAll(",", ",,");

function qemuArguments({ host, hosts, cpus, kvm }: Role, files: GuestFiles): string[] {
  const { machine, console } = platform();
  const share = (tag: string, path: string, flags: string) => [
    ["-fsdev", `local,id=${tag},path=${escaped(path)},security_model=none,multidevs=remap${flags}`],
    ["-device", `virtio-9p-pci,fsdev=${tag},mount_tag=${tag}`],
  ];
  // The link is a pair of sockets in the lab's folder: guests have no way onto the host's network.
  const link = [
    ["-netdev", `dgram,id=link,local.type=unix,local.path=link${host},remote.type=unix,remote.path=link${3 - host}`],
    ["-device", `virtio-net-pci,netdev=link,mac=52:54:00:00:00:0${host},romfile=`],
  ];
  return [
    kvm ? ["-accel", "kvm"] : [],
    ["-accel", "tcg,thread=multi", ...machine, "-smp", `${cpus}`, "-m", "4G"],
    ["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-serial", "stdio"],
    ["-kernel", files.kernel, "-initrd", files.initramfs, "-append", `console=${console} ${KERNEL_FLAGS}`],
    ...share("root", "/", ",readonly=on"),
    ...writableShares().flatMap(({ tag, path }) => share(tag, path, "")),
    ["-device", "virtio-serial-pci,max_ports=8"],
    ...Object.entries(files.ports).flatMap(([name, path]) => [
      ["-chardev", `socket,id=${name},path=${escaped(path)}`],
      ["-device", `virtserialport,chardev=${name},name=${name}`],
    ]),
    ...(hosts === 2 ? link : []),
  ].flat();
}

/** Starts QEMU in a session of its own, so that Ctrl-C reaches the command in the guest and not the machine. */
export function startQemu(role: Role, files: GuestFiles): Qemu {
  const args = ["-c", SUPERVISOR, "rdma-ffi-lab", files.folder, role.tools.qemu, ...qemuArguments(role, files)];
  const child = spawn("/bin/sh", args, { cwd: files.folder, detached: true });
  const stop = () => void child.stdin.destroy();
  let log = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      log = (log + chunk).slice(-KEPT_CONSOLE);
      if (KVM_FAILED.test(log)) stop();
    });
  }
  return {
    ended: new Promise((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on("close", () => resolve(log.trim()));
    }),
    stop,
  };
}
