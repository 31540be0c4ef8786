// A started service, which prints each start's `text` a second later and stops after the last.

import { Service } from "./sdk/index.js";

/** @import { Start, StartMode } from "./sdk/index.js" */

export class Reminder extends Service {
  /**
   * @param {Start} start
   * @returns {StartMode}
   */
  onStartCommand({ intent, id }) {
    this.context.after(1000, () => {
      console.log(`reminder: ${intent?.extras.text}`);
      this.context.stopSelf(id);
    });
    return "redeliver-intent";
  }
}
