/** `program.js MODULE HOST ROLE [PORT]` is a program whose way of ending is under test. */
import tcp from "node:net";
import process from "node:process";
import { setTimeout } from "node:timers";
import rdma from "rdma-ffi/net";

const [module, host, role, port] = process.argv.slice(2);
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
