/**
 * The two busybox scripts that are the guest's process 1. They talk to the host over four virtio ports: the
 * command's three streams, and `control`, on which the guest says "ready", hears "go" and then names of signals,
 * and says "exit CODE". A terminal's size comes after "go", and after "resize" when it changes.
 *
 * @module
 */
import process from "node:process";
import type { DeviceKind } from "./modules.ts";
import { writableShares } from "./shares.ts";
import { searchPath, type Tools } from "./tools.ts";

/** One guest's part in a lab. */
export interface Role {
  /** 1 or 2. */
  host: number;
  hosts: number;
  /** 1 or 2. */
  cpus: number;
  device: DeviceKind;
  command: string[];
  /** Whether the command gets a terminal, joined to the user's, in place of pipes. */
  terminal: boolean;
  /** Whether QEMU tries KVM before emulation. */
  kvm: boolean;
  tools: Tools;
}

const INTERFACE = "lab0";
/** Room for RoCE's headers around its largest payload, 4096 bytes. */
const MTU = 4200;
/** The lab's own files, kept where they hide none of the host's. */
const HOME = "/dev/.lab";

/**
 * An emulated x86 kernel measures the rate of its fast clock, the TSC, in 10 ms. A host that stalls just then can leave
 * the clock several times too fast. The kernel measures again for a second, but if the two disagree it keeps the first,
 * and only omits a message. The guest then changes to the HPET, which is slower to read but has a known rate.
 */
const CHECK_CLOCK = `clock=/sys/devices/system/clocksource/clocksource0/current_clocksource
keeps_time() { dmesg | grep -qE "Refined TSC|kvm-clock" || ! grep -q tsc $clock; }
keeps_time || { sleep 2; keeps_time; } || echo hpet >$clock`;

const ipv4 = (host: number) => `192.0.2.${host}`;
const ipv6 = (host: number) => `2001:db8::${host}`;

function quote(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

function environment({ host, hosts, device }: Role): string[] {
  const peer = 3 - host;
  const variables = {
    ...process.env,
    PATH: searchPath(),
    RDMA_LAB_ADDRESS: ipv4(host),
    RDMA_LAB_ADDRESS6: ipv6(host),
    RDMA_LAB_DEVICE: `${device}0`,
    RDMA_LAB_INTERFACE: INTERFACE,
    RDMA_LAB_HOST: hosts === 2 ? host : undefined,
    RDMA_LAB_PEER: hosts === 2 ? ipv4(peer) : undefined,
    RDMA_LAB_PEER6: hosts === 2 ? ipv6(peer) : undefined,
  };
  return Object.entries(variables).flatMap(([name, value]) => value === undefined ? [] : `${name}=${value}`);
}

/** Has `script` make a pseudo-terminal for the command. It runs its argument with $SHELL, which may not speak sh. */
function onTerminal({ command, tools }: Role): string[] {
  const setUp = `${HOME}/stty sane iutf8 $(${HOME}/cat ${HOME}/size)`;
  const start = `${setUp}; SHELL=${quote(command[0])} exec ${command.map(quote).join(" ")}`;
  return ["SHELL=/bin/sh", tools.script!, "--quiet", "--return", "--command", start, "/dev/null"];
}

/** The first script: loads the modules, and moves into the host's files under a layer that takes all writes. */
export function bootScript(): string {
  const ninep = "-t 9p -o trans=virtio,version=9p2000.L,msize=512000";
  const mounts = [
    ["/proc", "-t proc proc"],
    ["/sys", "-t sysfs sysfs"],
    ["/dev", "-t devtmpfs devtmpfs"],
    ["/dev/pts", "-t devpts devpts"],
    ["/dev/shm", "-t tmpfs tmpfs"],
    ...writableShares().map(({ tag, path, cache }) => [path, `${ninep},cache=${cache} ${tag}`]),
  ].sort(([a], [b]) => a.length - b.length); // Parents first: the current directory may be above or below the others.

  return `#!/busybox sh
set -e
/busybox mkdir -p /bin /host /scratch /new
/busybox --install -s /bin
export PATH=/bin
for module in /*.ko; do
  case $module in *-dummy.ko) insmod $module numdummies=0 ;; *) insmod $module ;; esac
done
mount ${ninep},cache=loose,noxattr,ro root /host
mount -t tmpfs tmpfs /scratch
mkdir /scratch/upper /scratch/work
mount -t overlay -o lowerdir=/host,upperdir=/scratch/upper,workdir=/scratch/work overlay /new
attach() { target=/new$1; shift; [ -d "$target" ] || mkdir -p "$target"; mount "$@" "$target"; }
${mounts.map(([target, options]) => `attach ${quote(target)} ${options}`).join("\n")}
mkdir /new${HOME}
cp /busybox /run /new${HOME}
exec switch_root /new ${HOME}/busybox sh ${HOME}/run
`;
}

/** The second script: makes the device, runs the command, and closes each output stream with `endMark`. */
export function runScript(role: Role, endMark: string): string {
  const { host, hosts, cpus, device, command, tools } = role;
  // env would take a program with "=" in its name for one more variable.
  const launcher = command[0].includes("=") ? ["/usr/bin/nice", "-n0", "--"] : [];
  const program = role.terminal ? onTerminal(role) : [...launcher, ...command];
  const words = ["/usr/bin/env", "-i", "--", ...environment(role), ...program];

  return `set -e
${HOME}/busybox --install -s ${HOME}
export PATH=${HOME}
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
echo lab${host} >/proc/sys/kernel/hostname
ulimit -l unlimited
ulimit -n 65536

echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
echo 1 >/proc/sys/net/ipv6/conf/all/keep_addr_on_down
${quote(tools.ip)} -batch - <<END
link set lo up
${hosts === 2 ? `link set eth0 name ${INTERFACE}` : `link add ${INTERFACE} type dummy`}
link set ${INTERFACE} mtu ${MTU} up
address add ${ipv4(host)}/24 dev ${INTERFACE}
address add ${ipv6(host)}/64 dev ${INTERFACE} nodad
route add 224.0.0.0/4 dev ${INTERFACE}
END
${quote(tools.rdma)} link add ${device}0 type ${device} netdev ${INTERFACE}
${CHECK_CLOCK}
${cpus === 2 ? "echo 1 >/sys/devices/system/cpu/cpu1/online || true" : ""}

for port in /sys/class/virtio-ports/*; do read name <$port/name; eval "$name=/dev/\${port##*/}"; done
exec 3<>$control 4>$stdout 5>$stderr
# A port can be open only once, so the command gets pipes, which it may reopen as /dev/stdout.
mkfifo -m 666 ${HOME}/stdout ${HOME}/stderr
cat ${HOME}/stdout >&4 & out=$!
cat ${HOME}/stderr >&5 & err=$!
cd ${quote(process.cwd())}
umask ${process.umask().toString(8)}
set +e

echo ready >&3
read go size <&3
echo $size >${HOME}/size
while read message size; do
  case $message in
    resize) echo $size >${HOME}/size; stty -F /dev/pts/0 $size ;;
    *) read group <${HOME}/pid; kill -$message -$group ;;
  esac
done <&3 &
{ cat $stdin & } | setsid sh -c 'echo $$ >${HOME}/pid; exec "$@"' sh ${words.map(quote).join(" ")} \\
  >${HOME}/stdout 2>${HOME}/stderr 3>&- 4>&- 5>&-
code=$?

# What the command left running would hold the pipes open for ever.
for pid in /proc/[0-9]*; do
  case \${pid##*/} in 1 | $out | $err) ;; *) kill -KILL \${pid##*/} 2>/dev/null ;; esac
done
wait $out $err
sync
printf %s ${quote(endMark)} >&4
printf %s ${quote(endMark)} >&5
echo exit $code >&3
read never <&3
`;
}
