// What the service says of how well a map predicts. These add to the types of types.d.ts.

interface HeldOutPoint {
  start: number;
  steady: boolean;
  measured: number;
  predicted: number;
  miss: number;
}
interface HeldOut {
  points: HeldOutPoint[];
  tolerance: number;
  summary: string[];
  has_times: boolean;
  series: { signal: string; unit: string; values: (number | null)[] }[];
}

interface Surface {
  /** The nominal α A, in W/K. */
  conductance: number;
}
interface Measured {
  /** `kalpha` less the map at `point`. */
  above_map: number;
}
interface SteadyPoint {
  miss: number | null;
  conductance: number;
  evaporation_temperature: number;
  condensing_temperature: number | null;
}
interface Step {
  /** In K. */
  superheat: number | null;
}
