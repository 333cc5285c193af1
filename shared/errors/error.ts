/** One way to fail. The other files of this folder list them all; docs/errors.md is made from those. */
export interface ErrorKind {
  /** Stable across releases. */
  readonly code: string;
  readonly status: number;
  /** Short and fixed. Where Piko has the same error, these are Piko's words. */
  readonly message: string;
  /** The usual cause, and the fix. */
  readonly help: string;
  /** Set on a refusal that the import of a backup may lift. See shared/restorable.ts. */
  readonly restorable?: boolean;
}

export function defineErrors<Name extends string>(
  kinds: Record<Name, Omit<ErrorKind, "code">>,
): Record<Name, ErrorKind> {
  const entries = Object.entries<Omit<ErrorKind, "code">>(kinds);
  const coded = entries.map(([name, kind]) => [name, { code: `ERR_CULVERT_${name}`, ...kind }]);
  return Object.fromEntries(coded) as Record<Name, ErrorKind>;
}

/** An error as it travels in JSON. `error` is the field that Piko's clients read. */
export interface ErrorBody {
  error: string;
  code: string;
  status: number;
  help: string;
  detail?: string;
  restorable?: boolean;
}

/** A failure that is safe to show to a user, so `detail` never holds a secret. */
export class CulvertError extends Error {
  override readonly name = "CulvertError";
  readonly kind: ErrorKind;
  readonly code: string;
  readonly detail: string | undefined;

  constructor(kind: ErrorKind, detail?: string, options?: ErrorOptions) {
    super(detail ? `${kind.message}: ${detail}` : kind.message, options);
    this.kind = kind;
    this.code = kind.code;
    this.detail = detail;
  }

  static fromJSON({ error, code, status, help, detail, restorable }: ErrorBody): CulvertError {
    return new CulvertError({ code, status, message: error, help, restorable }, detail);
  }

  toJSON(): ErrorBody {
    const { code, status, message, help, restorable } = this.kind;
    return { error: message, code, status, help, detail: this.detail, restorable };
  }
}
