/** What `rdma-ffi doctor --full` adds to the ordinary checks. */
import { type DeviceFailure, type DeviceReport, inspectDevice, networkOf } from "../../inventory.ts";
import { columns, paint } from "../../report.ts";
import { listedDevices } from "../system.ts";
import { describeMachine, type Machine } from "./machine.ts";
import { type Result, selfTest } from "./runner.ts";

export { work, WORKER_VARIABLE } from "./worker.ts";

export interface FullReport {
  machine: Machine;
  devices: (DeviceReport | DeviceFailure)[];
  selfTests: Result[];
}

export interface FullOptions {
  device?: string;
  /** The command's own file. */
  program: string;
  /** How long each self-test may take. */
  seconds: number;
  /** Takes the text of the report as it grows, so that a machine that goes down leaves what was found until then. */
  print(text: string): void;
  /** Lays out one result. */
  format(result: Result): string;
}

function machineLines({ version, runtime, distribution, kernel, architecture, libraries }: Machine): string[] {
  return [
    paint("bold", `rdma-ffi ${version} on ${runtime}`),
    ...columns([
      ["System", `${distribution}, Linux ${kernel}, ${architecture}`],
      ["Libraries", libraries.join(", ") || "none"],
    ], "  "),
  ];
}

function portLines(device: DeviceReport, number: number): string[] {
  const port = device.ports[number - 1];
  const { vendorId, vendorPartId, hardwareVersion, firmwareVersion, capabilities } = device;
  return [
    paint("bold", `${device.name} port ${number}`),
    ...columns([
      ["Hardware", `vendor 0x${vendorId.toString(16)}, part ${vendorPartId}, revision ${hardwareVersion}`],
      ["Firmware", firmwareVersion || "none"],
      ["Link", `${networkOf(device, port)}, ${port.rate} Gb/s, MTU ${port.mtu}`],
      ["Claims", capabilities.map((name) => name.replace("IBV_DEVICE_", "")).join(" ") || "nothing"],
    ], "  "),
  ];
}

/** Describes the machine, and runs the self-tests on each active port. */
export async function examineFully({ device, program, seconds, print, format }: FullOptions): Promise<FullReport> {
  const devices = (listedDevices() ?? []).filter(({ name }) => name === (device ?? name)).map(inspectDevice);
  const machine = describeMachine();
  print(`\n${machineLines(machine).join("\n")}`);
  const selfTests: Result[] = [];
  for (const device of devices) {
    if ("error" in device) continue;
    for (const { port } of device.ports.filter(({ state }) => state === "active")) {
      print(`\n${portLines(device, port).join("\n")}\n`);
      const target = { device: device.name, port, needsCm: device.transport === "iwarp" };
      for await (const result of selfTest(target, program, seconds)) {
        selfTests.push(result);
        print(format(result).trimEnd());
      }
    }
  }
  return { machine, devices, selfTests };
}

/** One sentence on how the self-tests went. */
export function summarize({ selfTests }: FullReport): string {
  if (selfTests.length === 0) return "No self-test ran, since no port is active.";
  const count = (wanted: Result["status"]) => selfTests.filter(({ status }) => status === wanted).length;
  return `Self-tests: ${count("ok")} passed, ${count("failed")} failed, ${count("skipped")} skipped.`;
}
