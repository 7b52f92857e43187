/** Runs in the browser. */
export function createFormat() {
  const whole = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
  const brief = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });

  return {
    count: (value: number) => whole.format(value),
    compact: (value: number) => brief.format(value),
    // Rounded down, so that 100% means no miss at all.
    percent: (ratio: number) => `${Math.floor(ratio * 1000 + 1e-9) / 10}%`,
    bytes: (value: number) => {
      const units = ['B', 'KiB', 'MiB', 'GiB'];
      const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), units.length - 1);
      return `${Number((value / 1024 ** power).toFixed(1))} ${units[power]}`;
    },
    duration: (seconds: number) => {
      if (seconds < 120) return `${Math.floor(seconds)} s`;
      if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
      if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
      return `${Math.floor(seconds / 86_400)} days`;
    },
  };
}

export type Format = ReturnType<typeof createFormat>;
