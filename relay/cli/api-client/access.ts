import { loadDefaultFile } from "../../agent/config/default-file.ts";
import { invalidArguments } from "../../config/flags.ts";
import type { ApiAccess } from "./client.ts";

async function loadFile(path: string | undefined): Promise<{ api_url?: string; api_key?: string }> {
  return path ? (await import("../../agent/config/file.ts")).loadAgentFile(path) : loadDefaultFile();
}

/** The API's address and key: from flags, else the environment, else the config file. */
export async function accessFrom(options: Record<string, string>): Promise<ApiAccess> {
  let url = options["api-url"] || process.env.CULVERT_API_URL;
  let key = options["api-key"] || process.env.CULVERT_API_KEY;
  if (!url || !key) {
    const file = await loadFile(options.config);
    url ||= file.api_url;
    key ||= file.api_key;
  }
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
