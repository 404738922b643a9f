import { Buffer } from "node:buffer";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, extname, join } from "node:path";
import { cpio } from "./cpio.ts";
import { buildSiw } from "./siw.ts";
import { capture } from "./tools.ts";

/** The kinds of device that the lab can make: Soft-RoCE and Soft-iWARP. */
export const DEVICES = ["rxe", "siw"] as const;
/** One of them. */
export type DeviceKind = typeof DEVICES[number];

const MACHINE = ["virtio_pci", "virtio_console", "virtio_net", "9pnet_virtio", "9p", "overlay", "dummy"];
/** Each driver asks for its checksum by name at run time, on the kernels that still have it as a module. */
const OPTIONAL = ["crc32_generic", "crc32c_generic", "sch_netem", "tun"];

/** Every module that the guest loads, beside those that they depend on. */
export const MODULES: Record<DeviceKind, string[]> = {
  rxe: ["crc32_generic", "sch_netem", "tun", ...MACHINE, "rdma_rxe", "rdma_ucm"],
  siw: ["crc32c_generic", "sch_netem", ...MACHINE, "rdma_ucm", "siw"],
};

const decompressors: Record<string, string> = { ".xz": "xz", ".zst": "zstd", ".gz": "gzip" };

function moduleName(path: string): string {
  return basename(path).replace(/\.ko.*/, "").replaceAll("-", "_");
}

/** Lists the files under a folder. It does not follow links, since a module folder links to whole source trees. */
export function filesUnder(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? filesUnder(path) : [path];
  });
}

/** Packs the modules that the guest needs from `folder`, under names that sort in the order of loading. */
export function packModules(folder: string, device: DeviceKind): Uint8Array {
  const list = join(folder, "modules.builtin");
  if (!existsSync(list)) {
    throw new Error(`${folder} has no modules.builtin. Name one kernel's modules, such as /lib/modules/VERSION`);
  }
  const present = new Set(readFileSync(list, "utf8").split("\n").map(moduleName));
  const paths = new Map(
    filesUnder(folder).filter((path) => /\.ko(\.\w+)?$/.test(path)).map((path) => [moduleName(path), path]),
  );
  const files: Record<string, Uint8Array> = {};
  let release = basename(folder);

  function add(name: string): void {
    if (present.has(name)) return;
    present.add(name);
    const path = paths.get(name);
    if (!path && name === "siw") return include(name, buildSiw(release));
    if (!path && OPTIONAL.includes(name)) return;
    if (!path) throw new Error(`${folder} has no ${name} module, which the lab needs. Use a kernel that has it`);
    const decompressor = decompressors[extname(path)];
    include(name, decompressor ? capture(decompressor, ["-dc", path]) : readFileSync(path));
  }

  function include(name: string, image: Uint8Array): void {
    const text = Buffer.from(image).toString("latin1");
    release = /\0vermagic=(\S+)/.exec(text)?.[1] ?? release;
    /\0depends=([^\0]+)/.exec(text)?.[1].split(",").map(moduleName).forEach(add);
    files[`${String(Object.keys(files).length).padStart(3, "0")}-${name}.ko`] = image;
  }

  MODULES[device].forEach(add);
  return cpio(files);
}
