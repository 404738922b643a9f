import process from "node:process";
import { isatty } from "node:tty";
import { parseFlags, UsageError } from "../usage.ts";
import { type KernelFiles, prepareKernel } from "./kernel.ts";
import { runLab } from "./lab.ts";
import { DEVICES } from "./modules.ts";
import { findTools, mayUseKvm } from "./tools.ts";

const help = `Usage: rdma-ffi lab [OPTIONS] -- COMMAND [ARGUMENT...]
       rdma-ffi lab [OPTIONS]

Runs COMMAND as root in a virtual machine that has a software RDMA device. It sees this machine's
files and your environment. What it writes under the current directory is kept; other writes are not.
With no COMMAND it opens your shell there. Ctrl-C then stops the running program, and "exit" ends the lab.

Options:
  --device KIND    rxe for Soft-RoCE (default), or siw for Soft-iWARP
  --hosts 1|2      With 2, run COMMAND on two machines joined by one link (default 1)
  --cpus 1|2       The CPUs of each machine (default 2). 1 is faster when this machine is short of cores
  --kernel FILE    Boot this kernel image, where apt has none (or set RDMA_LAB_KERNEL)
  --modules DIR    That kernel's modules, such as /lib/modules/VERSION (or set RDMA_LAB_MODULES)
  -h, --help       Show this help

COMMAND also gets:
  RDMA_LAB_ADDRESS, RDMA_LAB_ADDRESS6   This machine's IPv4 and IPv6 addresses
  RDMA_LAB_DEVICE                       The device's name
  RDMA_LAB_INTERFACE                    The network interface under the device
  RDMA_LAB_HOST                         1 or 2 (with --hosts 2)
  RDMA_LAB_PEER, RDMA_LAB_PEER6         The other machine's addresses (with --hosts 2)

The exit code is that of COMMAND, or 125 if the lab itself failed.`;

/** As with `env`, `timeout` and `docker run`, this keeps the lab's failures apart from the command's. */
const LAB_FAILED = 125;

function namedKernel(image: string | undefined, modules: string | undefined): KernelFiles | undefined {
  if (image && modules) return { image, modules };
  if (image || modules) throw new UsageError("--kernel and --modules go together: give both");
}

function oneOrTwo(option: string, value: string): number {
  if (value !== "1" && value !== "2") throw new UsageError(`${option} must be 1 or 2, not ${JSON.stringify(value)}`);
  return Number(value);
}

/** Runs `rdma-ffi lab`. */
export async function run(args: string[]): Promise<number> {
  const split = args.includes("--") ? args.indexOf("--") : args.length;
  const { values, positionals } = parseFlags({
    args: args.slice(0, split),
    allowPositionals: true,
    options: {
      device: { type: "string", default: "rxe" },
      hosts: { type: "string", default: "1" },
      cpus: { type: "string", default: "2" },
      kernel: { type: "string", default: process.env.RDMA_LAB_KERNEL },
      modules: { type: "string", default: process.env.RDMA_LAB_MODULES },
      help: { type: "boolean", short: "h" },
    },
  });
  if (values.help) {
    console.log(help);
    return 0;
  }
  const command = args.slice(split + 1);
  const isShell = split === args.length;
  if (positionals.length > 0 || (command.length === 0 && !isShell)) {
    throw new UsageError('put the command to run after "--"');
  }
  if (isShell && (values.hosts === "2" || !isatty(0))) {
    const lacking = values.hosts === "2" ? "runs on one host" : "needs a terminal";
    throw new UsageError(`a shell ${lacking}, so put a command to run after "--"`);
  }
  const [hosts, cpus] = [oneOrTwo("--hosts", values.hosts), oneOrTwo("--cpus", values.cpus)];
  const device = DEVICES.find((kind) => kind === values.device);
  if (!device) throw new UsageError(`--device must be ${DEVICES.join(" or ")}, not ${JSON.stringify(values.device)}`);
  const named = namedKernel(values.kernel, values.modules);

  try {
    const tools = findTools({ terminal: isShell });
    const kernel = prepareKernel(named, device);
    if (isShell) {
      command.push(process.env.SHELL || "/bin/sh");
      console.error(`Starting a shell in the lab, with the device ${device}0. Type "exit" to leave.`);
    }
    return await runLab({ command, terminal: isShell, device, hosts, cpus, kvm: mayUseKvm(), tools, kernel });
  } catch (error) {
    console.error(`rdma-ffi lab: ${(error as Error).message}`);
    return LAB_FAILED;
  }
}
