/** Binary packages from other Debian suites, through an apt with lists of its own. The machine's apt is not changed. */
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";

const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";
const CACHE = resolve(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "rdma-ffi/versions");

const output = (program, args, cwd) =>
  execFileSync(program, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

/** The Debian mirror that this machine's apt uses. */
function mirror() {
  const [address] = output("apt-get", ["indextargets", "--format", "$(REPO_URI)", "Label: Debian"]).split("\n");
  if (!address) throw new Error('apt knows of no Debian mirror. This needs Debian, after "sudo apt-get update"');
  return address;
}

/** An apt that knows only `suite`, and keeps its state and downloads in `folder`. */
function privateApt(suite, folder) {
  mkdirSync(join(folder, "lists/partial"), { recursive: true });
  writeFileSync(join(folder, "sources.list"), `deb [signed-by=${KEYRING}] ${mirror()} ${suite} main\n`);
  const options = Object.entries({
    "Dir::Etc::SourceList": join(folder, "sources.list"),
    "Dir::Etc::SourceParts": "-",
    "Dir::State::Lists": join(folder, "lists"),
    "Dir::State::Status": "/dev/null",
    "Dir::Cache": folder,
  }).map(([name, value]) => `-o${name}=${value}`);
  const apt = (program, ...args) => output(program, ["-qq", ...options, ...args], folder);
  apt("apt-get", "--error-on=any", "update");
  return apt;
}

/**
 * Gives the cached folder `name`, first unpacking into it the packages of `suite` that `choose` names. `choose` gets a
 * function that lists the suite's packages whose names match a pattern, and `trim` may remove what is not needed.
 */
export function unpacked(name, suite, choose, trim = () => {}) {
  const folder = join(CACHE, `${name}-${process.arch}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const scratch = mkdtempSync(join(CACHE, "preparing-"));
  try {
    const apt = privateApt(suite, scratch);
    const packages = choose((pattern) => apt("apt-cache", "search", "--names-only", pattern).match(/^\S+/gm) ?? []);
    console.log(`Unpacking from ${suite} into ${folder}, without installing: ${packages.join(" ")}`);
    apt("apt-get", "download", ...packages);
    for (const file of readdirSync(scratch).filter((file) => file.endsWith(".deb"))) {
      output("dpkg-deb", ["-x", file, "root"], scratch);
    }
    trim(join(scratch, "root"));
    renameSync(join(scratch, "root"), folder);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return folder;
}
