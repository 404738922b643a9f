/** `program.js MODULE HOST ROLE [PORT [SIZE]]` is a program whose way of ending is under test. */
import tcp from "node:net";
import process from "node:process";
import { setTimeout } from "node:timers";
import rdma from "rdma-ffi/net";

const [module, host, role, port, size] = process.argv.slice(2);
const net = module === "node:net" ? tcp : rdma;

/** Runs `task` only if something else keeps the process alive until then. */
const ifAlive = (task) => setTimeout(task, 200).unref();

const roles = {
  server() {
    const server = net.createServer().unref().listen(0, host, () => {
      server.ref();
      ifAlive(() => (console.log("alive"), server.unref()));
    });
  },
  client() {
    const socket = net.connect(port, host, () => {
      socket.unref().ref();
      ifAlive(() => (console.log("alive"), socket.write("bye"), socket.unref()));
    }).resume();
  },
  exit() {
    const socket = net.connect(port, host, () => socket.write("bye", () => process.exit(0)));
  },
  /** Produces more slowly than its peer reads, and prints the most writes that a timer had to wait for. */
  async slow() {
    const socket = net.connect(port, host);
    let most = 0;
    for (let round = 0; round < 10; round++) {
      let [fired, writes] = [false, 0];
      for (setTimeout(() => fired = true, 1); !fired && writes < 300; most = Math.max(most, ++writes)) {
        for (const until = performance.now() + 1; performance.now() < until;);
        await new Promise((resolve) => socket.write(new Uint8Array(Number(size)), resolve));
      }
    }
    socket.end(() => console.log(most)).resume();
  },
  /** Gives up on a peer that does not read. */
  stuck() {
    const socket = net.connect(port, host, () => {
      socket.write(new Uint8Array(64 << 20), (error) => console.log(socket.destroyed || error));
      setTimeout(() => socket.destroy(), 200);
    });
  },
  async http() {
    const { Agent, get } = await import("node:http");
    const agent = Object.assign(new Agent({ keepAlive: true }), { createConnection: net.createConnection });
    get({ host, port, agent }, (response) => response.on("data", (bytes) => console.log(String(bytes))));
  },
  throws() {
    process.on("uncaughtException", ({ message }, origin) => (console.log(message, origin), socket.destroy()));
    const socket = net.connect(port, host).on("data", (bytes) => {
      throw new Error(String(bytes));
    });
  },
};
roles[role]();
