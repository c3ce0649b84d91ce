// The service's JSON, as far as the dashboard uses it, and the two libraries.

type Counts = Record<string, number>;
type Nested = number | Nested[];

interface Page<Item> {
  items: Item[];
  total: number;
}
interface Caller {
  name: string;
  role: "viewer" | "operator";
  signed_in: boolean;
}
interface Input {
  signal: string;
  unit: string;
  range: [number, number];
  points: number;
}
interface Estimate {
  point: number[];
  kalpha: number;
  kalpha_std: number;
  icing_factor: number | null;
  icing_factor_std: number | null;
}
interface Signal {
  name: string;
  value: number | null;
  unit: string;
  age: number | null;
  quality: string;
}
interface Alarm {
  kind: string;
  detail: string;
  acknowledged_by: string | null;
}
interface Deployment {
  version: number;
  snapshot: number | null;
  actor: string;
  since: string;
}

interface Verdict {
  status: "verified" | "unverified" | "contradicted";
  reasons: string[];
  verified_share: number;
  verified_points: number[];
  region?: Region | null;
  proposals?: Proposal[];
}
interface Proposal {
  label: string;
  inputs: Input[];
}
interface Run {
  start: number;
  seconds: number;
  pace: number;
  restored: number | null;
  restored_std: number | null;
  run_times: number[];
  icing_factors: number[];
}
interface Region {
  words: string;
  ranges: [number, number][];
  places: number[][];
  reach: number[];
  most_std: number;
}
interface Systematic {
  share: number;
  by_signal: Record<string, number>;
}
interface Measured {
  point: number[];
  kalpha: number;
  scatter: number;
}
interface SteadyPoint extends Measured {
  start: number;
  seconds: number;
  capacity: number;
  superheat: number;
  subcooling: number | null;
  map: number;
  map_std: number;
  held_out?: number | null;
  systematic: number | null;
  imbalance: Record<string, number | null>;
}
interface SteadyPoints {
  heat_balance: string[];
  inputs: Input[];
  items: SteadyPoint[];
}

interface Relearning {
  state: "running" | "storing" | "done" | "failed" | "cancelled";
  progress: number;
  snapshot: Snapshot | null;
  summary: string[];
}

interface Connection {
  endpoint: string;
  mode: string;
  security: string;
  detail: string;
  warnings: string[];
  rate: number;
  granted_sampling: number | null;
  granted_publishing: number | null;
  latency_p50: number | null;
  latency_p99: number | null;
  reconnects: number;
  age: number | null;
}
interface DeviceStatus {
  name: string;
  kind: string;
  state: RigStatus["link"];
  signals: string[];
  needed: boolean;
  sets_frames: boolean;
  max_age: number;
  connection: Connection;
}

interface RigStatus {
  can_relearn: boolean;
  relearning: Relearning | null;
  reset_because: string | null;
  name: string;
  link: "connecting" | "connected" | "stale" | "disconnected";
  learning: boolean;
  pause: { reason: string; detail: string } | null;
  frames: {
    processed: number;
    lost: number;
    rejected: number;
    mixed: number;
    lost_by_cause: Counts;
    rejected_by_cause: Counts;
    paused_by_reason: Counts;
  };
  cycle: number;
  connection: Connection;
  devices: DeviceStatus[];
  inputs: Input[];
  signals: Signal[];
  estimate: Estimate | null;
  health: {
    inside_band: number;
    innovation_size: number;
    innovation_correlation: number;
    outside_grid: number;
  } | null;
  learned_seconds: number;
  residual_std: number;
  verdict: Verdict;
  systematic: Systematic | null;
  worker_restarts: number;
  alarms: Alarm[];
  drift: { snapshot: number; chosen: boolean; change: number | null; std: number | null } | null;
  can_deploy: boolean;
  deployment: Deployment | null;
}

interface MeshAxis {
  signal: string;
  unit: string;
  values: number[];
}
interface Mesh {
  axes: MeshAxis[];
}

interface Surface {
  axes: (MeshAxis & { grid: number[] })[];
  mean: Nested;
  std: Nested;
  /** 1 where the map is verified. */
  verified: Nested;
  seconds: Nested;
  prior_mean: number;
  prior_std: number;
  residual_std: number;
  steady_points: Measured[];
  /** Only in the live feed. */
  plan?: Step[];
  /** Only in the demo. */
  truth?: Nested;
}

interface Step {
  point: number[];
  seconds: number;
  purpose: "learn" | "check" | "leave";
  held: number;
}

interface ChartLine {
  pressure: number[];
  enthalpy: number[];
}
interface Diagram {
  refrigerant: string;
  critical_pressure: number;
  dome: ChartLine;
  isotherms: (ChartLine & { celsius: number })[];
}
type Corner = "suction" | "discharge" | "liquid" | "inlet";
interface CycleState {
  pressure: number;
  enthalpy: number;
  temperature: number | null;
  assumed: string | null;
}
interface Cycle {
  states: Partial<Record<Corner, CycleState>>;
  trail: Partial<Record<Corner, ChartLine>>;
  notes: string[];
  transcritical?: boolean;
  dew_temperature?: number | null;
  bubble_temperature?: number | null;
  superheat?: number | null;
  subcooling?: number | null;
  pressure_ratio?: number | null;
  mass_flow?: number | null;
  cooling_capacity?: number | null;
  heating_capacity?: number | null;
  electrical_power?: number | null;
  cooling_cop?: number | null;
  heating_cop?: number | null;
}

interface Delivery {
  name: string;
  delivered: number;
  delivered_at: string | null;
  waiting: number;
  failure: string | null;
}

interface Comparison extends Mesh {
  difference: Nested;
  std: Nested;
  share_exceeding: number;
  largest: number;
}

interface Trend {
  step: number;
  time: number[];
  series: Record<string, Record<"min" | "mean" | "max", (number | null)[]>>;
}

interface Update {
  type: "history" | "update";
  time: number;
  status: RigStatus;
  trend: Trend;
  surface: Surface | null;
}

interface Snapshot {
  id: number;
  rig: string;
  name: string;
  note: string;
  created_at: string;
  actor: string;
  learned_seconds: number;
  continued_from: number | null;
  archived: boolean;
  verdict: Verdict;
  learned_on: string | null;
  /** Not in a list. */
  systematic?: Systematic | null;
}

interface LogEvent {
  time: string;
  kind: string;
  actor: string;
  frame: number | null;
  snapshot: number | null;
  detail: string;
}

/** All that the page knows of a rig. */
interface Live {
  status: RigStatus;
  surface: Surface;
  trend: Trend;
  time: number;
  /** The service has stopped answering, so all of the above is old. */
  stale: boolean;
}

/** Draws a view. `part` is what follows the view's name in the URL. */
type View = (live: Live, part: string) => void;

/** The two inputs that a plot shows, and the point at which the others are held. */
interface Cut {
  plane: number[];
  through: number[];
}

/** What is laid over a map. */
interface Marks {
  now?: number[];
  trail?: number[][];
  picked?: number[];
  next?: number[];
  truth?: Nested;
  other?: Surface;
}

interface PlotEvent {
  points?: { x: number; y: number }[];
  "xaxis.range[0]"?: string;
  "xaxis.range[1]"?: string;
}
interface PlotNode extends HTMLElement {
  _fullLayout?: { scene?: { _scene?: { getCamera(): object } } };
  on(name: string, listener: (event: PlotEvent) => void): void;
}

declare const Plotly: {
  react(node: HTMLElement, traces: object[], layout: object, config: object): Promise<unknown>;
  purge(node: HTMLElement): void;
  relayout(node: HTMLElement, changes: object): Promise<unknown>;
};
declare function SwaggerUIBundle(options: object): void;
