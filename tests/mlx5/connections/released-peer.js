/** `released-peer.js ENTRY HOST PORT` runs the library at ENTRY, and echoes as a client and as a server. */
import process from "node:process";

const [entry, host, port] = process.argv.slice(2);
const { connect, listen } = await import(entry);

/** Offers a region, and then echoes until the peer ends. */
async function echo(connection) {
  const { remote } = connection.allocate(4096, { remoteRead: true, remoteWrite: true });
  await connection.send(new TextEncoder().encode(JSON.stringify(remote)));
  for await (const message of connection) await connection.send(message);
  await connection.close();
}

const listener = await listen({ host, privateData: Uint8Array.of(1) });
console.log(`port ${listener.localAddress.port}`);
const client = connect({ host, port: Number(port), privateData: Uint8Array.of(1) });
await Promise.all([client.then(echo), listener.accept().then(echo)]);
listener.close();
