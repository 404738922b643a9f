/** The checks of all that stands between a program and a device. */
import { callRoute, type DeviceInfo, fastCallsActive, listDevices, RdmaError } from "rdma-ffi";
import { rdma_event_str } from "rdma-ffi/c";
import { formatBytes } from "../report.ts";
import { failed, type Finding, install, ok, skipped, warning } from "./finding.ts";
import { descriptors, idleAdapters, type KernelDevice, openFailure, pinnableBytes, userModules } from "./kernel.ts";

const names = (devices: { name: string }[]) => devices.map(({ name }) => name).join(", ");

export function refusalOf(call: () => unknown): RdmaError | undefined {
  try {
    call();
  } catch (error) {
    if (error instanceof RdmaError) return error;
    throw error;
  }
}

/** The devices that libibverbs lists, or `undefined` if it cannot be loaded or cannot list them. */
export function listedDevices(): DeviceInfo[] | undefined {
  let listed;
  refusalOf(() => listed = listDevices());
  return listed;
}

export function checkLibraries(): Finding {
  const libraries = [
    { file: "libibverbs.so.1", debian: "libibverbs1 ibverbs-providers", fedora: "libibverbs", use: listDevices },
    { file: "librdmacm.so.1", debian: "librdmacm1", fedora: "librdmacm", use: () => rdma_event_str(0) },
  ];
  const broken = libraries.flatMap((library) => {
    const refusal = refusalOf(library.use);
    // The loader's own words tell a missing file from a damaged one.
    return refusal ? { ...library, reason: /\[(.*)\]/.exec(refusal.message)?.[1] ?? refusal.message } : [];
  });
  if (broken.length === 0) return ok(libraries.map(({ file }) => file).join(", "));
  return failed(
    broken.map(({ file, reason }) => `cannot use ${file}: ${reason}`).join("\n"),
    install(broken.map(({ debian }) => debian).join(" "), broken.map(({ fedora }) => fedora).join(" ")),
  );
}

export function checkModules(): Finding {
  // EFA has no RDMA CM, so a machine with nothing else needs no module for that.
  const devices = listedDevices() ?? [];
  const needsCm = devices.length === 0 || devices.some(({ transport }) => transport !== "efa");
  const modules = Object.entries(userModules()).filter(([name]) => needsCm || name !== "rdma_ucm");
  const missing = modules.filter(([, loaded]) => !loaded).map(([name]) => name);
  if (missing.length === 0) return ok(modules.map(([name]) => name).join(", "));
  return failed(
    `${missing.join(" and ")} ${missing.length > 1 ? "are" : "is"} not loaded`,
    `Run, on the host if this is a container: sudo modprobe -a ${missing.join(" ")}`,
  );
}

export function checkDevices(present: { name: string }[], wanted: string | undefined): Finding {
  const chosen = present.filter(({ name }) => name === (wanted ?? name));
  if (chosen.length > 0) return ok(names(chosen));
  if (present.length > 0) {
    return failed(`there is no device called ${JSON.stringify(wanted)}`, `Give --device one of: ${names(present)}`);
  }
  const adapters = idleAdapters().map(({ driver, module }) =>
    `An adapter here uses ${driver}. To add RDMA to it: sudo modprobe ${module}`
  );
  return failed(
    "the kernel has no RDMA device",
    [
      ...adapters,
      "Without RDMA hardware, make a Soft-RoCE device on an Ethernet interface:",
      "  sudo modprobe rdma_rxe && sudo rdma link add rxe0 type rxe netdev INTERFACE",
      "Or use the lab, a virtual machine that has one:",
      "  npx rdma-ffi lab -- COMMAND",
    ].join("\n"),
  );
}

export function checkNodes(devices: KernelDevice[]): Finding {
  const nodes = devices.flatMap(({ node }) => node ?? []);
  if (nodes.length === 0) return skipped("the kernel offers no device to programs");
  if (userModules().rdma_ucm) nodes.push("/dev/infiniband/rdma_cm");
  const problems = nodes.map((node) => ({ node, code: openFailure(node) })).filter(({ code }) => code);
  if (problems.length === 0) return ok(nodes.join(", "));
  const container = "In a container, pass the nodes in as devices: docker run --device /dev/infiniband";
  const fixes = problems.map(({ code }) =>
    code === "EACCES"
      ? "Install rdma-core, whose udev rules open the nodes to all, or run: " +
        "sudo chmod a+rw /dev/infiniband/uverbs* /dev/infiniband/rdma_cm"
      : code === "ENOENT"
      ? `${container}\nOtherwise have udev make them: sudo udevadm trigger`
      : container
  );
  return failed(
    problems.map(({ node, code }) => code === "ENOENT" ? `${node} is missing` : `cannot open ${node} (${code})`)
      .join("\n"),
    [...new Set(fixes)].join("\n"),
  );
}

export function checkProviders(devices: KernelDevice[], listed: DeviceInfo[] | undefined): Finding {
  if (!listed) return skipped("needs libibverbs");
  // libibverbs also leaves out a device whose node is missing, which is no fault of a plugin.
  const unlisted = devices.filter(({ name, node }) =>
    node && openFailure(node) !== "ENOENT" && !listed.some((device) => device.name === name)
  );
  if (unlisted.length === 0) {
    return listed.length > 0 ? ok(`found for ${names(listed)}`) : skipped("needs a device node");
  }
  const described = unlisted.map(({ name, driver }) => driver ? `${name} (${driver})` : name).join(", ");
  return failed(`libibverbs has no provider plugin for ${described}`, install("ibverbs-providers", "libibverbs"));
}

/** Below the first, a few queues use up the limit. Below the second, a few large buffers do. */
const [TOO_LITTLE, ENOUGH] = [2 ** 20, 2 ** 28];

export function checkMemlock(): Finding {
  const bytes = pinnableBytes();
  if (bytes === undefined) return skipped("needs /proc");
  if (bytes >= ENOUGH) return ok(bytes === Infinity ? "unlimited" : formatBytes(bytes));
  return (bytes < TOO_LITTLE ? failed : warning)(
    `only ${formatBytes(bytes)} can be pinned, for all registered memory and queues`,
    [
      "In this shell, if the hard limit allows: ulimit -l unlimited",
      'For logins: add "* - memlock unlimited" to /etc/security/limits.conf',
      "For a systemd unit: LimitMEMLOCK=infinity",
      "For a container: docker run --ulimit memlock=-1",
    ].join("\n"),
  );
}

/** Devices, channels and the wait on them take about a dozen. A connection takes none of its own. */
const [TOO_FEW, PLENTY] = [16, 128];

export function checkDescriptors(): Finding {
  const found = descriptors();
  if (!found) return skipped("needs /proc");
  const free = found.limit - found.used;
  if (free >= PLENTY) return ok(`up to ${found.limit}`);
  return (free < TOO_FEW ? failed : warning)(
    `only ${free} of ${found.limit} file descriptors are free`,
    "In this shell: ulimit -n 4096\nFor a systemd unit: LimitNOFILE=4096\nFor a container: docker run --ulimit nofile=4096",
  );
}

export function checkFastCalls(): Finding {
  const route = callRoute();
  if (fastCallsActive()) return ok(`active, through ${route}`);
  const [cost, needs] = route === "koffi"
    ? ["some tens of nanoseconds", "the memfd_create system call, and leave to map such a file as code"]
    : ["about a microsecond", "/proc, the memfd_create system call and glibc 2.28 or later"];
  return warning(
    `not active, so each post and poll goes through ${route} and takes ${cost} longer`,
    `The fast route needs ${needs}.\nAllow those, or run on Bun`,
  );
}
