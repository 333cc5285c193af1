// Many agents in one process: fleet.mjs URL COUNT [TOKEN]. Endpoint fleetN answers N.
import { rootCertificates } from "node:tls";
import { listen } from "../../dist/sdk.js";

const [url, count, token] = process.argv.slice(2);
for (let index = 0; index < Number(count); index++) {
  await listen(`fleet${index}`, (_, response) => response.end(`${index}`), {
    url,
    token: token || undefined,
    // Tunnels with the same settings would share a connection. With no TLS, this one has no other effect.
    tls: { rootCas: rootCertificates[0] + "\n".repeat(index) },
  });
}
console.log("all listening");
