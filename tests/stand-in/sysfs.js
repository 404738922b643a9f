/** The sysfs tree of a fabric. The card reads its own addresses from it, as libibverbs does. */
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const DEVICES = 2;
const GID_SLOTS = 8;
const NO_GID = "0000:0000:0000:0000:0000:0000:0000:0000";

function portFiles(index, guid, roce) {
  const linkLocal = `fe80:0000:0000:0000:${guid}`;
  // 198.18.0.1 and 2001:db8::1, and so on. Neither is routed anywhere: cm/network.c leads them to the loopback.
  const prefixes = ["0000:0000:0000:0000:0000:ffff:c612", "2001:0db8:0000:0000:0000:0000:0000"];
  const addresses = [linkLocal, ...prefixes.map((prefix) => `${prefix}:000${index + 1}`)];
  const gids = roce ? addresses.flatMap((gid) => [[gid, "IB/RoCE v1"], [gid, "RoCE v2"]]) : [[linkLocal, "IB/RoCE v1"]];
  const files = {
    link_layer: roce ? "Ethernet" : "InfiniBand",
    lid: roce ? "0x0" : `0x${index + 1}`,
    state: "4: ACTIVE",
    phys_state: "5: LinkUp",
    rate: "100 Gb/sec (4X EDR)",
    "pkeys/0": "0xffff",
    // They never move. These are the kinds of file that a real port has.
    "counters/port_xmit_data": 2n ** 60n + 1n,
    "counters/symbol_error": "N/A (no PMA)",
    "hw_counters/out_of_buffer": 0,
    "hw_counters/lifespan": 10,
  };
  for (let slot = 0; slot < GID_SLOTS; slot++) {
    const [gid, type] = gids[slot] ?? [NO_GID, "IB/RoCE v1"];
    files[`gids/${slot}`] = gid;
    files[`gid_attrs/types/${slot}`] = type;
    if (roce && gids[slot]) files[`gid_attrs/ndevs/${slot}`] = "lo";
  }
  return files;
}

function write(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), `${text}\n`);
  }
}

function writeEfa(classes) {
  write(classes, { "infiniband_verbs/abi_version": 6 });
  for (let index = 0; index < DEVICES; index++) {
    const name = `efa_${index}`;
    write(join(classes, `infiniband_verbs/uverbs${index}`), { ibdev: name, dev: `231:${192 + index}`, abi_version: 1 });
    write(join(classes, "infiniband", name), {
      node_type: "7: unspecified",
      node_guid: "0000:0000:0000:0000",
      "device/modalias": "pci:v00001D0Fd0000EFA1sv00001D0Fsd0000EFA1bc02sc00i00",
      "ports/1/link_layer": "Unknown",
      "ports/1/gids/0": `fe80:0000:0000:0000:0000:00ff:fe00:000${index + 1}`,
      "ports/1/pkeys/0": "0xffff",
    });
  }
}

/**
 * @param {string} folder
 * @param {"infiniband" | "roce" | "efa"} link
 */
export function writeSysfs(folder, link) {
  const classes = join(folder, "class");
  if (link === "efa") return writeEfa(classes);
  write(classes, { "infiniband_verbs/abi_version": 6, "misc/rdma_cm/abi_version": 4, "misc/rdma_cm/dev": "10:58" });
  for (let index = 0; index < DEVICES; index++) {
    const name = `mlx5_${index}`;
    const guid = `0002:c903:0000:00${index + 1}0`;
    write(join(classes, `infiniband_verbs/uverbs${index}`), { ibdev: name, dev: `231:${192 + index}`, abi_version: 1 });
    write(join(classes, "infiniband", name), {
      node_type: "1: CA",
      node_guid: guid,
      sys_image_guid: guid,
      fw_ver: "16.35.1012",
      board_id: "STAND_IN",
      "device/modalias": "pci:v000015B3d00001017sv000015B3sd00000007bc02sc07i00",
    });
    write(join(classes, "infiniband", name, "ports/1"), portFiles(index, guid, link === "roce"));
  }
}
