import { listDevices, openDevice, RdmaError } from "rdma-ffi";
import { type DeviceFailure, type DeviceReport, inspectDevice, networkOf, type PortReport } from "./inventory.ts";
import { columns, formatBytes, paint, printJson, REPORT_FLAGS, REPORT_OPTIONS, reportOptions } from "./report.ts";
import { parseFlags } from "./usage.ts";

const help = `Usage: rdma-ffi devices [OPTIONS]

Lists the RDMA devices, with their limits, ports, GIDs and counters.

${REPORT_OPTIONS}

The exit code is 1 if there is no device, or if one cannot be opened.`;

const GID_TYPES = { "ib": "IB", "roce-v1": "RoCE v1", "roce-v2": "RoCE v2" };

const hex = (value: number | bigint, digits: number) => value.toString(16).padStart(digits, "0");
const formatGuid = (guid: bigint) => hex(guid, 16).match(/..../g)!.join(":");

function portLines(device: DeviceReport, port: PortReport): string[] {
  const network = networkOf(device, port);
  const state = paint(port.state === "active" ? "green" : "red", port.state);
  const facts = [
    ["Link layer", port.linkLayer === "ethernet" ? `Ethernet (${network})` : network],
    ["MTU", `${port.mtu} of ${port.maxMtu}`],
    ["Rate", port.rate === 0 ? "unknown" : `${port.rate} Gb/s (${port.lanes}x)`],
    ["Largest message", formatBytes(port.maxMessageSize)],
    ...(network !== "InfiniBand" ? [] : [
      ["LID", `${port.lid}, LMC ${port.lmc}, subnet manager at ${port.subnetManagerLid}`],
      ["P_Keys", port.partitionKeys.map((key) => `0x${hex(key, 4)}`).join(" ")],
    ]),
  ];
  const counters = Object.entries(port.counters).filter(([, count]) => count > 0n).map((
    [name, count],
  ) => [name, `${count}`]);
  const [heading, ...gids] = columns([
    ["Index", "Type", "GID", "Address", "Interface"],
    ...port.gids.map(({ index, type, gid, address = "-", networkInterface = "-" }) => [
      `${index}`,
      network === "iWARP" || network === "EFA" ? network : GID_TYPES[type],
      gid,
      address,
      networkInterface,
    ]),
  ], "    ");
  return [
    "",
    `  ${paint("bold", `Port ${port.port}`)}: ${state} (${port.physicalState})`,
    ...columns(facts, "    "),
    ...(gids.length > 0 ? ["", paint("dim", heading), ...gids] : ["    No GID"]),
    ...(counters.length > 0 ? ["", paint("dim", "    Counters that are not 0"), ...columns(counters, "    ")] : []),
  ];
}

function deviceLines(device: DeviceReport | DeviceFailure): string[] {
  if ("error" in device) return [paint("bold", device.name), `  ${paint("red", device.error)}`];
  const queues = (count: number, depth: number, unit: string) =>
    count === 0 ? "none" : `${count}, each of up to ${depth} ${unit}`;
  const upTo = (what: string, length: number) => length ? `${what} of up to ${formatBytes(length)}` : `no ${what}`;
  const facts = [
    ["GUID", formatGuid(device.guid)],
    [
      "Hardware",
      `vendor 0x${hex(device.vendorId, 4)}, part ${device.vendorPartId}, firmware ${device.firmwareVersion}`,
    ],
    ["Queue pairs", queues(device.maxQueuePairs, device.maxQueueDepth, `requests of ${device.maxSegments} segments`)],
    ["Completion queues", queues(device.maxCompletionQueues, device.maxCqDepth, "completions")],
    ["Shared receive queues", queues(device.maxSharedReceiveQueues, device.maxSrqDepth, "requests")],
    ["Memory regions", `${device.maxMemoryRegions}, each of up to ${formatBytes(Number(device.maxRegionLength))}`],
    ["Memory windows", `${device.maxMemoryWindows || "none"}`],
    ["Protection domains", `${device.maxProtectionDomains}`],
    device.srd
      ? ["SRD", `${upTo("reads", device.srd.maxReadLength)}, ${upTo("writes", device.srd.maxWriteLength)}`]
      : ["Reads in flight", `${device.maxInitiatorDepth} as initiator, ${device.maxResponderResources} as responder`],
    ["Atomics", device.atomics],
    ["On-demand paging", device.onDemandPaging ? "yes" : "no"],
  ];
  return [
    paint("bold", device.name),
    ...columns(facts, "  "),
    ...device.ports.flatMap((port) => portLines(device, port)),
  ];
}

/** Runs `rdma-ffi devices`. */
export function run(args: string[]): number {
  const options = reportOptions(parseFlags({ args, options: REPORT_FLAGS }).values);
  if (options.help) {
    console.log(help);
    return 0;
  }
  let devices: (DeviceReport | DeviceFailure)[] = [];
  try {
    devices = listDevices().filter(({ name }) => name === (options.device ?? name)).map(inspectDevice);
    // This throws the library's own account of what is missing.
    if (devices.length === 0) openDevice(options.device).close();
  } catch (error) {
    if (!(error instanceof RdmaError)) throw error;
    console.error(`rdma-ffi devices: ${error.message}\n"rdma-ffi doctor" checks the whole set-up.`);
  }
  if (options.json) printJson({ devices });
  else if (devices.length > 0) console.log(devices.map((device) => deviceLines(device).join("\n")).join("\n\n"));
  return devices.length === 0 || devices.some((device) => "error" in device) ? 1 : 0;
}
