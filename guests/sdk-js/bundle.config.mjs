// Options for `jco componentize --bundle`. Without bundling, a module cannot import a file.

import { fileURLToPath, URL } from "node:url";
import { parseArgs } from "node:util";
import { findOneWay } from "./find-one-way.mjs";

const options = { wit: { type: "string", short: "w", default: "wit" } };
const { wit } = parseArgs({ options, strict: false }).values;
const oneWayModule = fileURLToPath(new URL("one-way.js", import.meta.url));

export default {
  // The engine supplies WIT interfaces, whose names look like `example:calc/compute`.
  external: [/^(?!node:|jco:)[\w-]+:[\w-]+\//],
  plugins: [
    {
      name: "one-way",
      load: (id) =>
        id === oneWayModule ? `export const ONE_WAY = ${JSON.stringify(findOneWay(wit))};` : null,
    },
  ],
};
