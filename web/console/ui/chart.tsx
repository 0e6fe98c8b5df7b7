import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Sample } from "../../../src/admin/shapes.js";
import { clock, NONE } from "../format.js";

const HEIGHT = 132;
/** Both read well on light and on dark. The legend's swatches repeat them in data.css. */
const COLOURS = ["#12a3b4", "#8f7ff0"];
const GRID = "#8896a526";
const FONT = "11px Inter, system-ui, sans-serif";

export interface ChartSpec {
  readonly title: string;
  /** The first is filled. */
  readonly series: readonly { readonly field: keyof Sample; readonly label?: string }[];
  readonly format: (value: number) => string;
  readonly axisFormat?: (value: number) => string;
  /** The axis reaches at least this far, so that an idle server draws a calm line. */
  readonly atLeast: number;
}

function optionsFor(spec: ChartSpec, holder: HTMLElement, onPoint: (index: number | undefined) => void): uPlot.Options {
  const axis = { font: FONT, stroke: () => getComputedStyle(holder).color, ticks: { show: false } };
  return {
    width: holder.clientWidth,
    height: HEIGHT,
    ms: 1,
    padding: [8, 12, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { size: 7 }, sync: { key: "overview" } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
    scales: { y: { range: (_plot, _lowest, highest) => [0, Math.max((highest ?? 0) * 1.15, spec.atLeast)] } },
    axes: [
      { ...axis, size: 24, space: 70, grid: { show: false }, values: (_plot, times) => times.map(tickLabel) },
      {
        ...axis,
        size: 58,
        space: 28,
        grid: { stroke: GRID, width: 1 },
        values: (_plot, values) => values.map(spec.axisFormat ?? spec.format),
      },
    ],
    series: [
      {},
      ...spec.series.map((_series, index) => ({
        stroke: COLOURS[index],
        fill: index === 0 ? `${COLOURS[index]}22` : undefined,
        width: 1.75,
        spanGaps: true,
        points: { show: false },
      })),
    ],
  };
}

const tickLabel = (time: number) => clock(time).replace(/:00$/, "");

/** Its heading shows the newest values, or those under the pointer. */
export function Chart({ spec, samples, span }: { spec: ChartSpec; samples: readonly Sample[]; span: number }) {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [pointed, setPointed] = useState<number>();

  useEffect(() => {
    const element = holder.current as HTMLElement;
    const made = new uPlot(optionsFor(spec, element, setPointed), [[], ...spec.series.map(() => [])], element);
    const resizer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizer.observe(element);
    plot.current = made;
    return () => {
      resizer.disconnect();
      made.destroy();
    };
  }, [spec]);

  useEffect(() => {
    const max = samples.at(-1)?.time ?? Date.now();
    const columns = spec.series.map(({ field }) => samples.map((sample) => sample[field]));
    plot.current?.setData([samples.map(({ time }) => time), ...columns], false);
    plot.current?.setScale("x", { min: max - span, max });
  }, [spec, samples, span]);

  const shown = samples.at(pointed ?? -1);
  return (
    <figure class="card chart">
      <figcaption>
        <h2>{spec.title}</h2>
        <span class="quiet">{pointed !== undefined && shown && clock(shown.time)}</span>
        <div class="readings">
          {spec.series.map(({ field, label }) => {
            // A quiet second has no latency, so the last one that is known stands in.
            const value = (pointed === undefined ? samples.findLast((each) => each[field] !== null) : shown)?.[field];
            return (
              <span key={field}>
                <strong>{typeof value === "number" ? spec.format(value) : NONE}</strong>
                {label && <span class="key">{label}</span>}
              </span>
            );
          })}
        </div>
      </figcaption>
      <div ref={holder} class="plot" role="img" aria-label={`A chart of ${spec.title.toLowerCase()} over time`} />
    </figure>
  );
}
