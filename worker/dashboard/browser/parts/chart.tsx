import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

export interface Series {
  name: string;
  /** A class that sets the colour. */
  tone: string;
  /** Null where there is nothing to measure. */
  values: (number | null)[];
  filled?: boolean;
}

interface ChartProps {
  title: string;
  /** One for each value. */
  times: string[];
  series: Series[];
  format(value: number): string;
  height: number;
}

const margin = { top: 8, right: 2, bottom: 22, left: 52 };

/** A round number that is at least `value`, and whose half is round too. */
function ceiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

function timeLabel(at: string, spanMs: number): string {
  const day = spanMs > 25 * 3_600_000 ? "short" : undefined;
  const second = spanMs < 600_000 ? "2-digit" : undefined;
  return new Date(at).toLocaleString("en-GB", { weekday: day, hour: "2-digit", minute: "2-digit", second });
}

/** Lines over time. The pointer or the arrow keys pick a moment, whose values are shown and announced. */
export function Chart({ title, times, series, format, height }: ChartProps): VNode {
  const frame = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(300);
  const [picked, setPicked] = useState<number>();
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => entry && setWidth(entry.contentRect.width));
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);

  const last = times.length - 1;
  const top = ceiling(Math.max(0, ...series.flatMap(({ values }) => values.map(Number))));
  const plotWidth = width - margin.left - margin.right;
  const x = (index: number): number => margin.left + (plotWidth * index) / last;
  const y = (value: number): number => margin.top + (height - margin.top - margin.bottom) * (1 - value / top);
  // `h0` makes a value between two gaps show, as a dot.
  const line = ({ values }: Series): string =>
    values
      .map((value, index) =>
        value === null ? "" : `${typeof values[index - 1] === "number" ? "L" : "M"}${x(index)} ${y(value)}h0`,
      )
      .join("");
  const spanMs = Date.parse(times[last] ?? "") - Date.parse(times[0] ?? "");
  const label = (index: number): string => timeLabel(times[index] ?? "", spanMs);
  const reading = ({ values }: Series, index: number): string =>
    typeof values[index] === "number" ? format(values[index]) : "–";
  const pick = (index: number): void => setPicked(Math.max(0, Math.min(last, Math.round(index))));
  const at = Math.min(picked ?? last, last);
  const onKeyDown = (event: KeyboardEvent): void => {
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
    if (to === undefined) return;
    event.preventDefault();
    pick(to);
  };
  const ticks = width > 640 ? [0, 0.25, 0.5, 0.75, 1] : [0, 0.5, 1];

  return (
    <section class="card chart" aria-label={title}>
      <header class="row spread">
        <h2>{title}</h2>
        <ul class="legend">
          {series.map(({ name, tone }) => (
            <li key={name} class={`row ${tone}`}>
              {name}
            </li>
          ))}
        </ul>
      </header>
      <div
        ref={frame}
        class="plot"
        role="slider"
        tabIndex={0}
        aria-label={`${title} over time`}
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={at}
        aria-valuetext={`${label(at)}: ${series.map((one) => `${one.name} ${reading(one, at)}`).join(", ")}`}
        onKeyDown={onKeyDown}
        onPointerMove={(event) =>
          pick(
            ((event.clientX - event.currentTarget.getBoundingClientRect().left - margin.left) / plotWidth) *
              last,
          )
        }
        onPointerLeave={() => setPicked(undefined)}
        onBlur={() => setPicked(undefined)}
      >
        <svg width="100%" height={height} aria-hidden="true">
          {[0, top / 2, top].map((value) => (
            <g key={value}>
              <path class="grid" d={`M${margin.left} ${y(value)}h${plotWidth}`} />
              <text x={margin.left - 8} y={y(value) + 4} text-anchor="end">
                {format(value)}
              </text>
            </g>
          ))}
          {ticks.map((share) => (
            <text
              key={share}
              x={x(Math.round(share * last))}
              y={height - 4}
              text-anchor={["start", "end"][share] ?? "middle"}
            >
              {label(Math.round(share * last))}
            </text>
          ))}
          {series.map((one) => (
            <g key={one.name} class={one.tone}>
              {one.filled && <path class="area" d={`${line(one)}V${y(0)}H${x(0)}z`} />}
              <path class="line" d={line(one)} />
            </g>
          ))}
          {picked !== undefined && <path class="cursor" d={`M${x(at)} ${y(top)}V${y(0)}`} />}
        </svg>
        {picked !== undefined && (
          <ul
            class="legend reading"
            style={at > last / 2 ? { right: `${width - x(at) + 10}px` } : { left: `${x(at) + 10}px` }}
          >
            <li class="row when">{label(at)}</li>
            {series.map((one) => (
              <li key={one.name} class={`row ${one.tone}`}>
                {one.name} <b>{reading(one, at)}</b>
              </li>
            ))}
          </ul>
        )}
      </div>
    </section>
  );
}
