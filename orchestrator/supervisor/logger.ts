type Log = (details: object, message: string) => void;

/** The part of a pino logger that Flotilla uses. */
export interface Logger {
  readonly debug: Log;
  readonly info: Log;
  readonly warn: Log;
}

export const SILENT: Logger = { debug() {}, info() {}, warn() {} };
