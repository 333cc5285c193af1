// Results as Markdown tables.
import { contenderOf } from "./contenders/all.ts";
import { bestOf, headings, largestProcessMiB, median, medianOf, rounded } from "./figures.ts";
import { deployedPeers, deployedRows } from "./rows.ts";
import { targets } from "./targets.ts";

function table(head, lines) {
  const widths = head.map((_, column) => Math.max(...[head, ...lines].map((line) => line[column].length)));
  const print = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`;
  return [head, widths.map((width) => "-".repeat(width)), ...lines].map(print).join("\n");
}

function withSpread({ samples }, figure) {
  const values = samples.map((sample) => sample[figure]);
  const spread =
    values.length > 1 ? ` (${rounded(Math.min(...values))}–${rounded(Math.max(...values))})` : "";
  return rounded(median(values)) + spread;
}

const ratioText = (ratio) => (Number.isNaN(ratio) ? "" : ratio.toFixed(2));

function usageOf({ usage }) {
  const each = Object.entries(usage).map(
    ([name, { cpuSeconds, peakMiB }]) => `${name} ${median(cpuSeconds).toFixed(2)}/${Math.round(peakMiB)}`,
  );
  return each.join(", ");
}

/** A line for each row of the deployed path, and a column for each contender. */
export function deployedTable(resultsByRow) {
  const names = Object.keys(deployedRows).filter((name) => name in resultsByRow);
  // Signed-in users go in Culvert's own columns.
  const columnOf = (id) => id.replace("signed-in", "self-hosted");
  const columns = [...new Set(names.flatMap((name) => Object.keys(resultsByRow[name]).map(columnOf)))];
  const lines = names.map((name) => {
    const [{ title, figures, contenders }, results] = [deployedRows[name], resultsByRow[name]];
    const [figure, signedIn] = [figures[0], contenders.includes("signed-in")];
    const resultOf = (id) => results[signedIn ? id.replace("self-hosted", "signed-in") : id];
    const cells = columns.map((id) => {
      const result = resultOf(id);
      if (!result || result.unable) return result?.unable ?? "";
      const own = signedIn && results[id] && ` (basic auth: ${rounded(medianOf(results[id], figure))})`;
      return `${rounded(medianOf(result, figure))}${own || ""}, ${Math.round(largestProcessMiB(result))} MiB`;
    });
    const best = bestOf(resultsByRow[signedIn ? "tls-small" : name], deployedPeers, figure);
    return [title(), ...cells, ratioText(medianOf(resultOf("self-hosted"), figure) / best)];
  });
  return table(["", ...columns.map((id) => contenderOf(id).label), "Culvert ÷ best peer"], lines);
}

export function rowTable({ figures }, results) {
  const ran = Object.keys(results).filter((id) => !results[id].unable);
  const bases = ["nginx-frp", "piko", "piko-2", "bare-relay", "node"];
  const base = bases.find((id) => ran.includes(id)) ?? ran[0] ?? Object.keys(results)[0];
  const head = [
    "",
    ...figures.map((figure) => headings[figure]),
    `${headings[figures[0]]} ÷ ${contenderOf(base).label}`,
    "CPU s per repeat/peak MiB",
  ];
  const lines = Object.entries(results).map(([id, result]) => [
    contenderOf(id).label,
    ...figures.map((figure) => result.unable ?? withSpread(result, figure)),
    ratioText(medianOf(result, figures[0]) / medianOf(results[base], figures[0])),
    usageOf(result),
  ]);
  return table(head, lines);
}

export function targetTable(resultsByRow) {
  const lines = targets
    .filter(({ row }) => row in resultsByRow)
    .map(({ row, what, reached, atLeast, atMost }) => {
      const value = reached(resultsByRow[row], resultsByRow);
      const met = atLeast === undefined ? value <= atMost : value >= atLeast;
      const outcome = Number.isNaN(value) ? ["", "not measured"] : [rounded(value), met ? "met" : "missed"];
      return [row, what, atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast}`, ...outcome];
    });
  return table(["Row", "Measure", "Target", "Reached", ""], lines);
}
