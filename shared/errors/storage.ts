import { defineErrors } from "./error.ts";

export const storageErrors = defineErrors({
  WRONG_STORAGE_KEY: {
    status: 503,
    message: "CULVERT_STORAGE_KEY is not the key of the stored data",
    help: "Nothing was changed. Put the right key back. To change the key, or if two have been in use, give the other one as CULVERT_STORAGE_PREVIOUS_KEY. docs/backup.md says what to do if a key is lost.",
  },
  STORAGE_FULL: {
    status: 507,
    message: "the disk that holds the edge's state is full",
    help: "Free some space or enlarge the disk, then try again; a running edge needs no restart. On Cloudflare, an object has reached its size limit: delete what is no longer used.",
  },
  UNRESTORABLE_EXPORT: {
    status: 409,
    message: "a backup of this state could not be restored, so none was made",
    help: "Delete or replace what is named. For a secret under another key, give the edge that key as CULVERT_STORAGE_PREVIOUS_KEY.",
  },
});
