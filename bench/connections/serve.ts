/** `serve.ts HOST` is the second process. It prints its ports as JSON. */
import process from "node:process";
import { serve } from "./server.ts";

console.log(JSON.stringify(await serve(process.argv[2])));
