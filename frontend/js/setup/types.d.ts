// What the routes of `kalpha setup` send and take.

declare namespace Setup {
  interface Start {
    file: string;
    exists: boolean;
    endpoint: string | null;
    logs: string[];
    log: string | null;
    is_open: boolean;
  }

  interface Way {
    policy: string;
    mode: string;
    logins: string[];
    sha1: string;
    sha256: string;
  }

  interface Tag {
    name: string;
    unit: string;
    kind: string | null;
    description: string;
    value: number | null;
    plot: (number | null)[];
    rises: boolean;
    is_whole: boolean;
  }

  interface Choice {
    tag: string | null;
    unit: string;
    scale: number;
    offset: number;
    state: "chosen" | "sure" | "guess" | "open";
    unit_by: "proposal" | "confirmation" | "correction";
    doubt: string;
    others: string[];
  }

  interface Answers {
    units: string | null;
    pressures: string | null;
    whole_numbers: number | null;
    compressor: { min: number; max: number; unit: string } | null;
  }

  interface Draft {
    rig: string;
    title: string;
    answers: Answers;
    follow: boolean;
    refrigerant: string;
    steady_rows: boolean;
    cycle: string;
    counter: string | null;
    flow: string;
    displacement: string;
    speed: string | null;
    brine: string | null;
    heat_loss: number | null;
    standard: string;
    coefficients: number[] | null;
    rated_speed: string | null;
    source_fluid: string | null;
    signals: Record<string, Choice>;
    area: string;
    alpha: string;
    inputs: Input[];
    gains: string[];
    chosen: string[];
    in_file: string[];
    doubts: Record<string, string>;
  }

  interface Opened {
    title: string;
    is_live: boolean;
    may_follow: boolean;
    notes: string[];
    tags: Tag[];
    draft: Draft;
  }

  interface Check {
    facts: string[][];
    findings: string[];
    unusual: string[];
    remarks: string[];
    guesses: string[];
    incomplete: string;
    values: Record<string, number>;
  }

  interface Review {
    draft: Draft;
    text: string;
    check: Check;
  }

  /** All that the page knows, once a source is open. */
  interface Work extends Review {
    source: Opened;
    tags: Map<string, Tag>;
    role: string;
  }

  /** Change the draft, and have the rest proposed and checked anew. */
  type Edit = (change: (draft: Draft) => void, then?: () => void) => void;
}
