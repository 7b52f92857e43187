export interface Sample {
  requests: number;
  perSecond: number;
  /** Milliseconds from sending a pipeline to its replies. */
  p50: number;
  p99: number;
}

/** Sends about this many requests to a port on loopback. Rejects if any of them fails. */
export type Load = (port: number, requests: number) => Promise<Sample>;

export interface Shape {
  connections: number;
  pipeline: number;
}
