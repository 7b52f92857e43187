export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --rule: #e1e4e9; --text: #1a1f29; --quiet: #5c6675;
  --good: #13773d; --warning: #955800; --bad: #c4262e; --accent: #2a5bd7; --second: #0b8577;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181d26; --rule: #2a313d; --text: #e6e9ef; --quiet: #97a1b1;
    --good: #52cf88; --warning: #f0b549; --bad: #ff7d7d; --accent: #7aa2ff; --second: #3fd0bd;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 1280px; margin: auto; padding: 20px 24px 28px;
  background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 14px; margin-bottom: 16px; }
header a { color: var(--accent); }
header a:first-of-type { margin-left: auto; }
h1 { font-size: 22px; letter-spacing: -0.02em; }
h2 { font-size: 14px; font-weight: 600; }
p { color: var(--quiet); overflow-wrap: anywhere; }
code { font: 13px ui-monospace, monospace; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 14px; }

.row { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(290px, 100%), 1fr)); gap: 14px; }
.card { padding: 14px 18px; background: var(--card); border: 1px solid var(--rule); border-radius: 10px; }
.good { --tone: var(--good); }
.warning { --tone: var(--warning); }
.bad, .line-2 { --tone: var(--bad); }
.neutral { --tone: var(--quiet); }
.accent, .line-0 { --tone: var(--accent); }
.line-1 { --tone: var(--second); }

.verdict {
  background: color-mix(in srgb, var(--tone) 6%, var(--card));
  border-color: color-mix(in srgb, var(--tone) 35%, var(--card));
}
.verdict strong { display: block; color: var(--tone); font-size: 27px; letter-spacing: -0.02em; }
.badge {
  padding: 2px 9px; border-radius: 10px; font-size: 12px; font-weight: 600;
  color: var(--tone); background: color-mix(in srgb, var(--tone) 12%, transparent);
}

.chart ul { display: flex; flex-wrap: wrap; gap: 0 14px; padding: 2px 0 8px; list-style: none; color: var(--quiet); }
.chart b { color: var(--tone); font-size: 17px; }
.chart svg { display: block; width: 100%; }
.chart line { stroke: var(--rule); }
.chart text { fill: var(--quiet); font-size: 11px; }
.chart polygon { fill: var(--tone); opacity: 0.09; }
.chart polyline { fill: none; stroke: var(--tone); stroke-width: 1.8; stroke-linejoin: round; }

.scroll { overflow-x: auto; margin-top: 6px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 5px 16px 5px 0; text-align: left; white-space: nowrap; }
th { color: var(--quiet); font-size: 12px; font-weight: 500; }
td { border-top: 1px solid var(--rule); }
th:last-child, td:last-child { padding-right: 0; text-align: right; }
td code { display: block; width: max-content; max-width: 34ch; white-space: pre-wrap; overflow-wrap: anywhere; }
.narrow td code { width: auto; min-width: 8ch; }
.narrow td:has(progress) { width: 35%; }
progress { appearance: none; display: block; width: 100%; height: 6px; border: 0; background: none; }
progress::-webkit-progress-bar { background: none; }
progress::-webkit-progress-value { background: var(--accent); border-radius: 3px; }
progress::-moz-progress-bar { background: var(--accent); border-radius: 3px; }

/* On a narrow screen, each row of a wide table becomes a block of labelled cells. */
@media (max-width: 860px) {
  body { padding: 14px 12px 20px; }
  .card { padding: 12px 14px; }
  th, td { padding-right: 8px; }
  .wide table, .wide tbody { display: block; }
  .wide thead { display: none; }
  .wide tr { display: flex; flex-wrap: wrap; gap: 4px 18px; padding: 8px 0; border-top: 1px solid var(--rule); }
  .wide td, .wide td:last-child { max-width: 100%; padding: 0; border: 0; text-align: left; }
  .wide td::before { content: attr(data-label); display: block; color: var(--quiet); font-size: 12px; }
  .wide td code { width: auto; max-width: none; }
}
`;
