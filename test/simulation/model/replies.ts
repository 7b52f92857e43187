export const OK = '+OK\r\n';
export const SYNTAX = '-ERR syntax error\r\n';

export const error = (message: string) => `-${message}\r\n`;
export const integer = (value: number | boolean) => `:${Number(value)}\r\n`;
export const bulk = (text: string) => `$${text.length}\r\n${text}\r\n`;
export const array = (items: string[], type = '*') => `${type}${items.length}\r\n${items.join('')}`;

interface Speaker {
  readonly protocol: number;
}

export const nilArray = ({ protocol }: Speaker) => (protocol === 3 ? '_\r\n' : '*-1\r\n');
export const bulkOrNil = ({ protocol }: Speaker, text: string | undefined) =>
  text !== undefined ? bulk(text) : protocol === 3 ? '_\r\n' : '$-1\r\n';
export const push = ({ protocol }: Speaker, items: string[]) =>
  array(items, protocol === 3 ? '>' : '*');
export const map = ({ protocol }: Speaker, items: string[]) =>
  protocol === 3 ? `%${items.length / 2}\r\n${items.join('')}` : array(items);
