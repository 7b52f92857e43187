import { createHash } from 'node:crypto';
import { createCharts } from './charts.js';
import { createDom } from './dom.js';
import { createFormat } from './format.js';
import { createPanels } from './panels.js';
import { createParts } from './parts.js';
import { poll } from './poll.js';
import { judgeSaving } from './saving.js';
import { STYLE } from './style.js';
import { createTraffic } from './traffic.js';

// The script is the source text of these functions, which keeps it typed and linted with no
// bundler. So each may use only its arguments and the browser's globals, and import only types.
// `__name` is a call that esbuild adds to functions when the source is run through tsx.
const SCRIPT = `
const __name = (named) => named;
const dom = (${String(createDom)})(document);
(${String(poll)})(
  dom,
  (${String(createFormat)})(),
  (${String(createParts)})(dom),
  ${String(createPanels)},
  ${String(createTraffic)},
  ${String(createCharts)},
  ${String(judgeSaving)},
);
`
  // Browsers hash the script after doing the same.
  .replaceAll('\r\n', '\n');

const hashOf = (inline: string): string =>
  `'sha256-${createHash('sha256').update(inline).digest('base64')}'`;

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(SCRIPT)}`,
  `style-src ${hashOf(STYLE)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

export const STATUS_PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Trackside</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<header><h1>Trackside</h1><p id="about"></p><a href="config">Settings</a><a href="metrics">Metrics</a></header>
<main>
<noscript>This page needs JavaScript. Its data is at <a href="status">/status</a>.</noscript>
<div id="verdicts"></div>
<div id="charts"></div>
<div id="nodes"></div>
<div id="commands"></div>
<div id="prefixes"></div>
<div id="keys"></div>
<div id="clients"></div>
</main>
<script type="module">${SCRIPT}</script>
</body>
</html>
`;
