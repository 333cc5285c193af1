import { digestText } from "../../shared/crypto.ts";
import script from "./browser/main.tsx?bundle";
import styles from "./browser/styles/all.css?bundle";

const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="#0d7d72"/><path d="M8 23v-7a8 8 0 0 1 16 0v7M13.5 23v-6.5a2.5 2.5 0 0 1 5 0V23" fill="none" stroke="#fff" stroke-width="2.6" stroke-linecap="round"/></svg>`;

const assets = new Map([
  ["app.js", { type: "text/javascript; charset=utf-8", text: script }],
  ["app.css", { type: "text/css; charset=utf-8", text: styles }],
  ["icon.svg", { type: "image/svg+xml", text: icon }],
]);

let digest: string | undefined;

/** In each asset's path, so that browsers may keep them for ever. */
function assetDigest(): string {
  digest ??= digestText(script + styles + icon, "hex").slice(0, 12);
  return digest;
}

export function assetResponse(wanted: string, name: string): Response | undefined {
  const asset = assets.get(name);
  if (!asset) return undefined;
  // During a deployment, a page of one release may ask a worker of another.
  const caching = wanted === assetDigest() ? "public, max-age=31536000, immutable" : "no-store";
  return new Response(asset.text, { headers: { "content-type": asset.type, "cache-control": caching } });
}

/** The one page. It is the same for everyone, and holds no data. */
export function pageHtml(): string {
  const folder = `/assets/${assetDigest()}`;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>Culvert</title>
<link rel="icon" href="${folder}/icon.svg">
<link rel="stylesheet" href="${folder}/app.css">
<script type="module" src="${folder}/app.js"></script>
<body><div id="app"></div><noscript>The Culvert dashboard needs JavaScript.</noscript></body>
</html>
`;
}
