import { realpathSync, statSync } from "node:fs";
import type { Server } from "node:http";
import { duplexPair } from "node:stream";
import { invalidTunnel } from "../spec/spec.ts";
import type { Dial } from "./dial.ts";

/** Connects, in memory, to a server of the folder's files. Throws if there is no such folder. */
export function folderDialer(path: string): Dial {
  let isFolder = false;
  try {
    isFolder = statSync(realpathSync(path)).isDirectory();
  } catch {}
  if (!isFolder) throw invalidTunnel(`${path} is not a folder that can be read`);
  let server: Promise<Server> | undefined;
  return async () => {
    server ??= import("./folder.ts").then(({ folderServer }) => folderServer(path));
    const [near, far] = duplexPair();
    (await server).emit("connection", far);
    // The halves of a pair do not close each other.
    near.once("close", () => far.destroy());
    far.once("close", () => far.writableFinished || near.destroy());
    return near;
  };
}
