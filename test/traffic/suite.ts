import { afterAll, beforeAll, describe } from "vitest";
import { bodies } from "./lines/bodies.ts";
import { failures } from "./lines/failures.ts";
import { frozen } from "./lines/frozen.ts";
import { headers } from "./lines/headers.ts";
import { load } from "./lines/load.ts";
import { replies } from "./lines/replies.ts";
import { services } from "./lines/services.ts";
import { signIns } from "./lines/sign-ins.ts";
import { sloppyHeads } from "./lines/sloppy-heads.ts";
import { streams } from "./lines/streams.ts";
import { targets } from "./lines/targets.ts";
import { tcp } from "./lines/tcp.ts";
import { timing } from "./lines/timing.ts";
import { tunnels } from "./lines/tunnels.ts";
import { webSockets } from "./lines/websockets.ts";
import { wholeHttp } from "./lines/whole-http.ts";
import { type Path, type PathName, startPath } from "./paths.ts";
import { type Site, startSite } from "./site.ts";

/** `path` and `site` are there once the tests run; `name` is there while they are declared. */
export interface Rig {
  name: PathName;
  path: Path;
  site: Site;
}

/** Everything that docs/traffic.md promises, on one path. */
export function describeTraffic(name: PathName) {
  const rig = { name } as Rig;
  beforeAll(async () => {
    rig.path = await startPath(name);
    rig.site = await startSite(rig.path);
  });
  afterAll(async () => {
    rig.site?.service.close();
    await rig.path?.stop();
  });
  const sideBySide = {
    targets,
    headers,
    replies,
    wholeHttp,
    sloppyHeads,
    signIns,
    streams,
    bodies,
    webSockets,
    tcp,
    services,
    failures,
    tunnels,
    timing,
    frozen,
  };
  for (const [title, lines] of Object.entries(sideBySide)) describe.concurrent(title, () => lines(rig));
  describe("load", () => load(rig));
}
