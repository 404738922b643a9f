/** What the kernel says of RDMA, through sysfs and procfs. libibverbs hides a device that it cannot use; these do not. */
import { closeSync, existsSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import process from "node:process";

/** The errno name of a refusal by the system. Any other error, such as Deno's for a permission, is thrown on. */
function errnoOf(error: unknown): string {
  const { code = "" } = error as NodeJS.ErrnoException;
  if (!/^E[A-Z]+$/.test(code)) throw error;
  return code;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    errnoOf(error);
  }
}

const list = (folder: string) => attempt(() => readdirSync(folder).sort());
const read = (file: string) => attempt(() => readFileSync(file, "utf8").trim());

/** The folder of a class of devices, in the sysfs that libibverbs reads. */
const classFolder = (name: string) => `${process.env.SYSFS_PATH ?? "/sys"}/class/${name}`;

/** An RDMA device that the kernel has. */
export interface KernelDevice {
  name: string;
  /** The driver of its hardware. A software device has none. */
  driver?: string;
  /** The file through which programs use it. There is none without ib_uverbs. */
  node?: string;
}

export function kernelDevices(): KernelDevice[] {
  const verbs = classFolder("infiniband_verbs");
  return (list(classFolder("infiniband")) ?? []).map((name) => {
    const node = list(verbs)?.find((entry) => read(`${verbs}/${entry}/ibdev`) === name);
    const driver = attempt(() => readlinkSync(classFolder(`infiniband/${name}/device/driver`)));
    return { name, driver: driver && basename(driver), node: node && `/dev/infiniband/${node}` };
  });
}

/** Whether each module that programs talk to is present. What it registers shows even if it is built in. */
export function userModules(): { ib_uverbs: boolean; rdma_ucm: boolean } {
  return { ib_uverbs: !!list(classFolder("infiniband_verbs")), rdma_ucm: !!list(classFolder("misc/rdma_cm")) };
}

/** The module that adds RDMA to each network driver. */
const RDMA_MODULES = {
  mlx5_core: "mlx5_ib",
  mlx4_core: "mlx4_ib",
  bnxt_en: "bnxt_re",
  ice: "irdma",
  i40e: "irdma",
  qede: "qedr",
  cxgb4: "iw_cxgb4",
};

/** The adapters here whose network driver is at work without its RDMA module. */
export function idleAdapters(): { driver: string; module: string }[] {
  return Object.entries(RDMA_MODULES).map(([driver, module]) => ({ driver, module })).filter(({ driver, module }) =>
    list(`/sys/bus/pci/drivers/${driver}`)?.some((entry) => entry.includes(":")) && !list(`/sys/module/${module}`)
  );
}

/** The errno name with which opening a device node fails, if it does. Only opening it shows a container's refusal. */
export function openFailure(node: string): string | undefined {
  try {
    closeSync(openSync(node, "r+"));
  } catch (error) {
    return errnoOf(error);
  }
}

const CAP_IPC_LOCK = 14n;

/** How many bytes this process may pin, or `undefined` if procfs does not say. */
export function pinnableBytes(): number | undefined {
  const capabilities = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(read("/proc/self/status") ?? "")?.[1] ?? 0}`);
  // The capability lifts the limit only in the first user namespace, the one that maps every user.
  const isFirstNamespace = read("/proc/self/uid_map")?.endsWith("4294967295") ?? true;
  if (isFirstNamespace && (capabilities >> CAP_IPC_LOCK & 1n)) return Infinity;
  const limit = /^Max locked memory +(\w+)/m.exec(read("/proc/self/limits") ?? "")?.[1];
  return limit === undefined ? limit : limit === "unlimited" ? Infinity : Number(limit);
}

/** Whether this process has a network namespace other than the host's. Only the host's has the machine-wide settings. */
export function inOwnNetwork(): boolean {
  return existsSync("/proc/sys/net/ipv4") && !existsSync("/proc/sys/net/core/netdev_max_backlog");
}

/** How many descriptors this process may have and how many it has, or `undefined` if procfs does not say. */
export function descriptors(): { limit: number; used: number } | undefined {
  const limit = /^Max open files +(\d+)/m.exec(read("/proc/self/limits") ?? "")?.[1];
  return limit === undefined ? limit : { limit: Number(limit), used: list("/proc/self/fd")?.length ?? 0 };
}
