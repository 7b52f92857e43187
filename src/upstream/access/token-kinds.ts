// Tells the managed services' tokens from passwords, and says whom one stands for.
import type { Bytes } from '../../resp/encode.js';

/** Amazon's signed requests and Google's access tokens. */
const OUTLIVED = /[?&]X-Amz-Signature=|^ya29\./;
/** Entra ID's and other JSON Web Tokens. Connections end with them. */
const JWT = /^eyJ[\w-]+\.([\w-]+)\.[\w-]*$/;

export const isToken = (password: Bytes): boolean => OUTLIVED.test(password) || JWT.test(password);

/** It stops opening connections long before the service closes those that it has opened. */
export const isOutlived = (token: Bytes): boolean => OUTLIVED.test(token);

/**
 * Equal for AUTH commands that the upstream takes for the same user, once it has accepted them.
 * That of a token has a space in it, which no user's name has.
 */
export function principalOf(auth: readonly Bytes[]): string {
  const [user, password] = [auth.length > 2 ? auth[1]! : 'default', auth.at(-1)!];
  if (!isToken(password)) return user;
  // With no user's name, only the token says who the client is.
  return `token ${JSON.stringify([user, user === 'default' ? password : subjectOf(password)])}`;
}

/** A service may go by the token's own subject, whichever name came with it. */
function subjectOf(token: Bytes): unknown {
  const payload = JWT.exec(token)?.[1];
  if (payload === undefined) return null;
  try {
    const claims = JSON.parse(Buffer.from(payload, 'base64url').toString()) as object;
    return 'sub' in claims ? [claims.sub, 'iss' in claims && claims.iss] : token;
  } catch {
    return token;
  }
}
