// What the page, its worker and the module in ../src say to each other.

export type Grade = "sure" | "guess" | "loss";
export type Side = "input" | "output";

/** The flags as the module takes them. */
export interface Flags {
  doctype: boolean;
  embedded: boolean;
  settings: Record<string, unknown>;
}

export interface Job {
  document: File;
  /** The main file first. Empty if there is no schema. */
  schema: File[];
  flags: Flags;
}

export interface Repaired {
  grades: Record<Grade, number>;
  /** The bytes of data that were left out, and those in the document. */
  dropped: number;
  data: number;
  notes: string[];
}

export interface Refusal {
  cause: "usage" | "schema" | "limit" | "document";
  message: string;
  /** The part of the input that has the place, if there is one. */
  part: number;
  hasPlace: boolean;
}

export type Summary = Repaired | { refusal: Refusal };

/** A stretch of a text that is short enough to lay out at once. */
export interface Part {
  index: number;
  count: number;
  line: number;
  pieces: Array<{ text: string; edit?: number; grade?: Grade | "refusal" }>;
}

export interface Edit {
  index: number;
  kind: string;
  grade: Grade;
  line: number;
  path: string;
  fault: string;
  mend: string;
  rival: string | null;
  inputPart: number;
  outputPart: number;
}

/** The worker's calls. All but the first are about the latest repair. */
export interface Calls {
  repair(job: Job): Promise<Summary>;
  part(place: { side: Side; index: number }): Promise<Part>;
  edits(range: { first: number; count: number }): Promise<Edit[]>;
  output(nothing: null): Promise<Blob>;
}

export interface Question {
  id: number;
  call: keyof Calls;
  argument: unknown;
}

export interface Answer {
  id: number;
  value?: unknown;
  failure?: string;
}

export interface Sample {
  title: string;
  /** The permission that it needs. */
  allow?: "guess" | "loss";
  document: string;
  schema?: { name: string; text: string };
}
