/** Sends a message, and prints the route that took. Its argument is a fault for `node:ffi` to have. */
import { readFileSync } from "node:fs";
import process from "node:process";
import { callRoute, fastCallsActive, openDevice } from "rdma-ffi";

const codeMappings = () =>
  readFileSync("/proc/self/maps", "utf8").split("\n").filter((line) => /rdma-ffi \(/.test(line));

if (process.argv[2] !== "none") {
  class DynamicLibrary {
    getSymbol() {
      if (process.argv[2] === "throws") throw new TypeError("this has changed");
      return BigInt(`0x${codeMappings()[0].split("-")[0]}`);
    }
    getFunction() {
      return () => 0;
    }
  }
  const { getBuiltinModule } = process;
  process.getBuiltinModule = (name) => {
    if (name !== "node:ffi") return getBuiltinModule(name);
    process.emitWarning("FFI is experimental");
    return { DynamicLibrary };
  };
}

const device = openDevice();
const pd = device.createProtectionDomain();
const qp = pd.createQueuePair({ sendCq: device.createCompletionQueue() });
qp.connect(qp.endpoint);
const [source, inbox] = [pd.allocate(5), pd.allocate(5)];
source.bytes.set(new TextEncoder().encode("hello"));
const [{ bytes }] = await Promise.all([qp.receive(inbox), qp.send(source)]);
console.log(JSON.stringify({
  route: callRoute(),
  active: fastCallsActive(),
  message: new TextDecoder().decode(bytes),
  writableCode: codeMappings().some((line) => / .wx. /.test(line)),
}));
