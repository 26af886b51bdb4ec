// Reading a picture's step functions: [first value, time, value, time, value, ...].

/** The place in `steps` of the value that holds at `time`. */
function placeAt(steps, time) {
  let [low, high] = [0, (steps.length - 1) / 2];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (steps[2 * middle + 1] <= time) low = middle + 1;
    else high = middle;
  }
  return 2 * low;
}

const valueAt = (steps, time) => steps[placeAt(steps, time)];

/** The times between `start` and `end` at which the value changes. */
function changesIn(steps, start, end) {
  const times = [];
  for (let i = placeAt(steps, start) + 1; i < steps.length && steps[i] < end; i += 2) {
    times.push(steps[i]);
  }
  return times;
}

/** From a little before anything changes until the last change has crossed its link. */
function timeWindow(picture) {
  let [start, end] = [0, 0];
  for (const scheme of [picture.plan, picture.at_once].filter(Boolean)) {
    const flips = scheme.flips.map((flip) => flip.at_ns);
    [start, end] = [smallest(flips, start), largest(flips, end)];
    for (const [link, steps] of scheme.streams.flat()) {
      if (steps.length === 1) continue;
      start = Math.min(start, steps[1]);
      end = Math.max(end, steps.at(-2) + (picture.links[link].delay_ns ?? 0));
    }
  }
  const span = end - start || 1e6;
  const [margin, step] = [roundStep(span / 10), roundStep(span / 400)];
  return {
    start: Math.floor((start - margin) / step) * step,
    end: Math.ceil((end + margin) / step) * step,
    step,
  };
}
