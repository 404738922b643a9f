import assert from "node:assert/strict";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import test from "node:test";
import { output, start } from "../../support/process.js";
import { cliCommand } from "../../support/runtimes.js";
import { processesMentioning, scratchFolder } from "../../support/scratch.js";

const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

test("with no command the lab is a shell on a terminal, where Ctrl-C stops only the running program", async (t) => {
  const folder = scratchFolder("shell");
  // A shell's path is text, whatever is in it.
  const shell = join(scratchFolder("programs"), "it's $here=1", "sh");
  mkdirSync(join(shell, ".."));
  symlinkSync("/bin/sh", shell);
  const lab = `SHELL=${quote(shell)} ${cliCommand("node", ["lab"]).map(quote).join(" ")}`;
  const session = `stty rows 31 cols 97; tty; stty -g; ${lab}; echo "lab gave $?"; stty -g`;
  // `script` puts the session on a pseudo-terminal, and types what it reads.
  const user = start(["script", "--quiet", "--command", session, "/dev/null"], {
    t,
    env: { SHELL: "/bin/sh", TMPDIR: folder, PS1: "lab is ready\n", ENV: undefined },
    timeout: 280_000,
  });
  const [terminal] = await user.line(/\/dev\/pts\/\d+/);
  const [settings] = await user.line(/^[\da-f:]+/);
  const prompt = () => user.line(/lab is ready/);
  async function answer(command) {
    user.send(`echo "<$(${command})>"`);
    const [, text] = await user.line(/^<(.*)>/);
    await prompt();
    return text;
  }

  await prompt();
  assert.equal(await answer("ls /sys/class/infiniband"), "rxe0");
  assert.equal(await answer("printenv SHELL"), shell);
  assert.equal(await answer("stty size </dev/tty"), "31 97");
  assert.equal(user.stdout.split("printenv").length, 2, "what is typed is echoed once");

  user.send(`sh -c 'trap "stty size; exit" WINCH; echo waiting; while :; do sleep 0.1; done'`);
  await user.line(/^waiting/);
  await output(["stty", "-F", terminal, "cols", "120"]);
  assert.equal((await user.line(/^\d+ \d+/))[0], "31 120");
  await prompt();

  user.send("sh -c 'echo sleeping; exec sleep 1000'");
  await user.line(/^sleeping/);
  user.send("\x03");
  await prompt();
  user.send('echo "sleep gave $?"');
  assert.equal((await user.line(/^sleep gave (\d+)/))[1], "130");

  user.send("exit 7");
  assert.equal((await user.line(/lab gave (\d+)/))[1], "7");
  assert.equal((await user.line(/^[\da-f:]+/))[0], settings);
  await user.exited;
  assert.deepEqual(processesMentioning(folder), []);
});
