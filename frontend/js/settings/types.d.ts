// A rig's settings, as its file spells them.

interface SignalSettings {
  device?: string;
  node?: string;
  index?: number;
  field?: string;
  column?: string | number;
  register?: number;
  table?: string;
  type?: string;
  bit?: number;
  word_order?: string;
  unit?: string;
  gauge?: boolean;
  scale?: number;
  offset?: number;
  accuracy?: string;
}
interface Settings {
  signals: Record<string, SignalSettings>;
  evaporator: Record<string, unknown>;
  gp: { inputs: Input[] };
}
type EditSettings = (change: (draft: Settings) => void) => void;

interface SettingsOutcome {
  changes: string[];
  file: string | null;
  keeps_map: boolean;
  reload_plc_block: boolean;
  consequences: string[];
  doubts: string[];
}

/** A tag, with the keys that lead a signal to it. */
interface PlacedTag extends Setup.Tag {
  place: SignalSettings;
}
