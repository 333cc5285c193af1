import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./button.tsx";

export async function copyText(text: string): Promise<void> {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // A page on plain http has no clipboard API.
  const supply = (event: ClipboardEvent): void => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  addEventListener("copy", supply);
  const copied = document.execCommand("copy");
  removeEventListener("copy", supply);
  if (!copied) throw new Error("The browser refused to copy. Select the text instead.");
}

/** A command or a secret, with a button that copies it. */
export function Snippet({ text }: { text: string }): VNode {
  const [copied, setCopied] = useState<string>();
  return (
    <div class="snippet row spread">
      <code>{text}</code>
      <Button look="quiet" icon="copy" onClick={() => copyText(text).then(() => setCopied(text))}>
        {copied === text ? "Copied" : "Copy"}
      </Button>
    </div>
  );
}
