import { existsSync } from "node:fs";
import { loadDefaultFile } from "../../agent/config/default-file.ts";
import { invalidArguments } from "../../config/flags.ts";
import { clientFileIn, usualServeState } from "../../config/serve-state.ts";
import type { ApiAccess } from "./client.ts";

async function loadFile(path: string | undefined): Promise<{ api_url?: string; api_key?: string }> {
  return path ? (await import("../../agent/config/file.ts")).loadAgentFile(path) : loadDefaultFile();
}

/** The API's address and key: from flags, else the environment, else the config file, else `culvert serve` here. */
export async function accessFrom(options: Record<string, string>): Promise<ApiAccess> {
  let url = options["api-url"] || process.env.CULVERT_API_URL;
  let key = options["api-key"] || process.env.CULVERT_API_KEY;
  if (!url || !key) {
    const file = await loadFile(options.config);
    url ||= file.api_url;
    key ||= file.api_key;
  }
  // Both or neither, so that a key never goes to another deployment's address.
  const served = clientFileIn(usualServeState());
  if (!url && !key && !options.config && existsSync(served))
    ({ api_url: url, api_key: key } = await loadFile(served));
  if (!url) {
    throw invalidArguments(
      "give the API's URL: --api-url, CULVERT_API_URL, or api_url in the config file; culvert dev prints the lines to export",
    );
  }
  if (!key)
    throw invalidArguments("give an API key: --api-key, CULVERT_API_KEY, or api_key in the config file");
  if (!/^https?:\/\/[^?#@]+$/i.test(url) || !URL.canParse(url)) {
    throw invalidArguments("the API's URL must be like https://culvert-api.example.com");
  }
  if (!/^[\x20-\x7e]+$/.test(key.trim())) throw invalidArguments("the API key must be one line of ASCII");
  return { url: url.replace(/\/+$/, ""), key: key.trim() };
}
