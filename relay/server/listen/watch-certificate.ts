import { unwatchFile, watchFile } from "node:fs";
import type { Logger } from "pino";

const pollMs = 1000;

/**
 * Calls `reload` whenever one of the files changes. If it throws, as when they are half replaced, the last good
 * ones stay in use. Polling follows a symbolic link that is swapped, as certbot and Kubernetes do. Returns its stop.
 */
export function watchCertificate(
  paths: string[],
  log: Logger,
  about: object,
  reload: () => void,
): () => void {
  const changed = (): void => {
    try {
      reload();
      log.info(about, "certificate reloaded");
    } catch (error) {
      log.warn({ reason: (error as Error).message }, "the last good certificate stays in use");
    }
  };
  for (const path of paths) watchFile(path, { interval: pollMs, persistent: false }, changed);
  return () => {
    for (const path of paths) unwatchFile(path, changed);
  };
}
