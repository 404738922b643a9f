/** Changes C's environment, which the stand-in reads. Not every runtime passes a change of `process.env` on to it. */
import { library } from "#source/ffi/library";

const { symbols: libc } = library("libc.so.6", "", {
  setenv: { parameters: ["string", "string", "i32"], result: "i32" },
  unsetenv: { parameters: ["string"], result: "i32" },
});

/** Sets a variable for the rest of the process. */
export function setVariable(name, value) {
  libc.setenv(name, `${value}`, 1);
}

/** Sets a variable until the test ends. */
export function inject(t, name, value) {
  setVariable(name, value);
  t.after(() => void libc.unsetenv(name));
}
