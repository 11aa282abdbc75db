// Arithmetic on arrays of numbers.

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);

/** The index of the entry of an ascending array that is nearest to `wanted`, or -1 if it is empty. */
export function nearest(sorted, wanted) {
  let low = 0;
  let high = sorted.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < wanted) low = middle;
    else high = middle;
  }
  return wanted - sorted[low] <= sorted[high] - wanted ? low : high;
}

// A judgement: counts that are mostly equal have no measurable noise, and must not give an infinite change.
const MIN_NOISE_OF_RANGE = 0.02;

/**
 * Return a function that gives a value's distance from the median of `values`, in units of their noise.
 * Noise is how far a value usually lies from the mean of its neighbours, which a smooth trend hardly raises.
 */
export function changeScale(values) {
  const middle = median(values);
  const bends = values.slice(1, -1).map((value, at) => Math.abs(value - (values[at] + values[at + 2]) / 2));
  const range = largest(values.map((value) => Math.abs(value - middle)));
  const noise = Math.max(median(bends) ?? range, MIN_NOISE_OF_RANGE * range) || 1;
  return (value) => (value - middle) / noise;
}
