import { Decoder } from '../../support/wire.js';
import type { End } from '../world/network.js';
import { array, bulk, integer } from './replies.js';

/** One sentinel, which names whichever port it is told to. */
export class ModelSentinel {
  private epoch = 0;
  private readonly listeners = new Set<End>();

  constructor(private port: number) {}

  accept(end: End): void {
    const decoder = new Decoder(({ value }) => end.write(this.answer(end, value as string[])));
    const close = () => end.close();
    end.receiver = { onData: (bytes) => decoder.feed(bytes), onEnd: close, onReset: close };
  }

  promote(port: number): void {
    this.port = port;
    this.epoch++;
    for (const end of this.listeners) end.write(array(['message', '+switch-master', ''].map(bulk)));
  }

  private answer(end: End, [name, question]: string[]): string {
    if (name.toLowerCase() === 'subscribe') {
      this.listeners.add(end);
      return array([bulk('subscribe'), bulk(question), integer(1)]);
    }
    const words = question === 'MASTER' ? ['config-epoch', this.epoch] : ['127.0.0.1', this.port];
    return array(words.map(String).map(bulk));
  }
}
