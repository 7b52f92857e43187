/** Thrown where going on would mislead a client. Its session closes it, logs and counts that. */
export class Breach extends Error {}
