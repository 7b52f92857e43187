import RedisParser from 'redis-parser';

/** What an independent parser finds in a stream. It is fed single bytes, to see where each ends. */
export function parsed(stream: string): { frame: string; value: unknown }[] {
  const found = [];
  let start = 0;
  let end = 0;
  const take = (value: unknown) => {
    found.push({ frame: stream.slice(start, end), value });
    start = end;
  };
  const parser = new RedisParser({ returnBuffers: true, returnReply: take, returnError: take });
  while (end < stream.length) parser.execute(Buffer.from(stream[end++], 'latin1'));
  return found;
}
