// An activity. `bindery add` lets it use the services of another package.

import { Activity, entryPoints } from "./sdk/index.js";

export * from "./sdk/callbacks.js";

class Main extends Activity {
  /** @param {string[]} args */
  onCreate([name = "world"]) {
    console.log(`hello ${name}`);
    this.context.finish();
  }
}

entryPoints({ activity: Main });
