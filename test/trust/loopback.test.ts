import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { startCulvert } from "../harness/process.ts";
import { startStack } from "../harness/stack.ts";
import { until } from "../harness/wait.ts";

function linkAt(path) {
  try {
    return readlinkSync(path);
  } catch {
    return "closed meanwhile";
  }
}

/** The addresses on which a process listens for TCP, as the kernel writes them. */
function listeningOn(pid) {
  const own = readdirSync(`/proc/${pid}/fd`).map((fd) => linkAt(`/proc/${pid}/fd/${fd}`));
  const rows = readdirSync(`/proc/${pid}/net`)
    .filter((name) => /^tcp6?$/.test(name))
    .flatMap((name) => readFileSync(`/proc/${pid}/net/${name}`, "utf8").split("\n"))
    .map((row) => row.trim().split(/\s+/));
  const listening = rows.filter((row) => row[3] === "0A" && own.includes(`socket:[${row[9]}]`));
  return [...new Set(listening.map((row) => row[1].split(":")[0]))];
}

test.runIf(process.platform === "linux")(
  "`culvert dev`, and a forward given a bare port, listen on loopback alone",
  async ({ onTestFinished }) => {
    const stack = await startStack();
    onTestFinished(() => stack.stop());
    const forwarder = startCulvert(["forward", "tcp", "0", "app", "--connect.url", stack.edge]);
    onTestFinished(() => forwarder.stop("SIGKILL"));
    await until(() => listeningOn(forwarder.child.pid).length > 0);
    for (const pid of [forwarder.child.pid, stack.dev.child.pid, stack.edgePid, stack.relays[0].pid]) {
      expect(listeningOn(pid)).toEqual(["0100007F"]);
    }
  },
);
