import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("../../", import.meta.url);

/** The path of a file in `dist/`. It holds when the server runs from source too, as it does under test. */
export const builtFile = (path: string): string => fileURLToPath(new URL(`dist/${path}`, root));

export const version: string = JSON.parse(readFileSync(new URL("package.json", root), "utf8")).version;
