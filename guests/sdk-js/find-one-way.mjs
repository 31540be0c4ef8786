// Reads from the WIT which functions are one-way. This runs in Node, during the build.

import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

const COMMENT = /\/\/.*|\/\*[^]*?\*\//g;
const PACKAGE = /\bpackage\s+([\w:%-]+)/;
const BLOCK = /\b(?:interface|world)\s+([\w%-]+)\s*\{/;
const FUNCTION_WITHOUT_RESULT = /([\w%-]+)\s*:\s*func\s*\([^)]*\)\s*;/;
const ITEM = new RegExp(`${PACKAGE.source}|${BLOCK.source}|${FUNCTION_WITHOUT_RESULT.source}`, "g");

/** The one-way functions in a folder and below it, in the form that `one-way.js` describes. */
export function findOneWay(folder) {
  const paths = readdirSync(folder).map((name) => join(folder, name));
  const folders = paths.filter((it) => statSync(it, { throwIfNoEntry: false })?.isDirectory());
  const texts = paths
    .filter((it) => it.endsWith(".wit") && !folders.includes(it))
    .map((it) => readFileSync(it, "utf8").replace(COMMENT, " "));
  // Only one of a package's files has to name it.
  const packageName = texts.join("\n").match(PACKAGE)?.[1];
  return [...texts.flatMap((it) => [...scan(it, packageName)]), ...folders.flatMap(findOneWay)];
}

function* scan(text, packageName) {
  let block;
  for (const [, newPackage, newBlock, name] of text.matchAll(ITEM)) {
    packageName = newPackage ?? packageName;
    block = newBlock ?? block;
    if (name) yield `${packageName}/${block}#${name}`.replace(/[%-]/g, "").toLowerCase();
  }
}
