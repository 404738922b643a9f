import test from "node:test";
import { firstProgram, pages } from "../../support/markdown.js";
import { checkFirstProgram } from "../../support/samples.js";

for (const page of pages().filter((page) => page.startsWith("docs/") && firstProgram(page))) {
  test(`${page} begins with a program that runs`, () => checkFirstProgram(page));
}
