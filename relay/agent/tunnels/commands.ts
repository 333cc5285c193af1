import type { CommandHandler } from "../connect/relay-connection.ts";

const noUpdate =
  "this agent does not update itself: install a newer culvert-tunnel with the tool that installed it, then start it again";

/** Answers the API's commands. Without `actions`, remote management is off. */
export function commandHandler(actions: { stop(): void; restart(): void } | undefined): CommandHandler {
  return (command) => {
    if (!actions) return "remote management is turned off on this agent";
    if (command === "update") return noUpdate;
    if (command !== "stop" && command !== "restart") return "this agent does not know that command";
    setImmediate(actions[command]);
    return undefined;
  };
}
