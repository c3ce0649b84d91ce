// The service's JSON, as far as the dashboard uses it, and plotly.js.

interface Input {
  signal: string;
  unit: string;
  range: [number, number];
  points: number;
}

interface Estimate {
  time: number;
  learning: boolean;
  point: number[];
  kalpha: number;
  kalpha_std: number;
}

interface RigStatus {
  name: string;
  link: "connecting" | "connected" | "stale" | "disconnected";
  learning: boolean;
  pause: { reason: string; detail: string } | null;
  frames: { processed: number; lost: number; rejected: number };
  cycle: number;
  connection: { endpoint: string; detail: string; warnings: string[]; rate: number };
  inputs: Input[];
  estimate: Estimate | null;
  learned_seconds: number;
}

type Nested = number | Nested[];

interface Surface {
  axes: { signal: string; unit: string; values: number[]; grid: number[] }[];
  mean: Nested;
  std: Nested;
  seconds: Nested;
  prior_mean: number;
  prior_std: number;
}

interface Update {
  type: "history" | "update";
  time: number;
  status: RigStatus;
  estimates: Estimate[];
  surface: Surface | null;
}

/** All that the page knows of a rig. */
interface Live {
  status: RigStatus;
  surface: Surface;
  estimates: Estimate[];
  time: number;
  /** The service has stopped answering, so all of the above is old. */
  stale: boolean;
}

interface Snapshot {
  id: number;
  name: string;
  created_at: string;
  learned_seconds: number;
}

declare const Plotly: {
  react(node: HTMLElement, traces: object[], layout: object, config: object): Promise<unknown>;
  Plots: { resize(node: HTMLElement): Promise<unknown> };
};
