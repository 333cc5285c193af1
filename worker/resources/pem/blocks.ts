import { Buffer } from "node:buffer";

export interface PemBlock {
  label: string;
  /** Everything between the two marker lines. */
  content: string;
}

/**
 * The blocks of a PEM text; text between them is ignored, as RFC 7468 asks.
 * Undefined if a block is not closed by its own label.
 */
export function readPemBlocks(text: string): PemBlock[] | undefined {
  const [outside = "", ...pieces] = text.split("-----BEGIN ");
  if (outside.includes("-----END ")) return undefined;
  const blocks: PemBlock[] = [];
  for (const piece of pieces) {
    const label = /^([A-Z\d ]{1,40})-----/.exec(piece)?.[1];
    const end = piece.indexOf(`-----END ${label}-----`);
    if (!label || end < 0) return undefined;
    blocks.push({ label, content: piece.slice(label.length + "-----".length, end) });
  }
  return blocks;
}

export function bytesOf({ content }: PemBlock): Buffer {
  return Buffer.from(content.replaceAll(/\s/g, ""), "base64");
}

/** A block in the strict form that every reader takes. */
export function writePem(block: PemBlock): string {
  const lines =
    bytesOf(block)
      .toString("base64")
      .match(/.{1,64}/g) ?? [];
  return `-----BEGIN ${block.label}-----\n${lines.join("\n")}\n-----END ${block.label}-----\n`;
}
