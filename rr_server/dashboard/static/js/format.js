// Formats numbers and times for display. Times are Unix seconds, shown in the local zone.

export const MISSING = "–";

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const minuteFormat = new Intl.DateTimeFormat(undefined, CLOCK);
const clockFormat = new Intl.DateTimeFormat(undefined, { ...CLOCK, second: "2-digit" });
const dayFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const countFormat = new Intl.NumberFormat("en");

/** Converts one of the API's times to Unix seconds. */
export function seconds(rfc3339) {
  return Date.parse(rfc3339) / 1000;
}

export function day(timeS) {
  return dayFormat.format(timeS * 1000);
}

export function timeOfDay(timeS) {
  return clockFormat.format(timeS * 1000);
}

function isToday(timeS) {
  return new Date(timeS * 1000).toDateString() === new Date().toDateString();
}

/** Hours and minutes if it is today, otherwise the date. */
export function briefTime(timeS) {
  return isToday(timeS) ? minuteFormat.format(timeS * 1000) : day(timeS);
}

/** The time of day, with the date unless it is today. */
export function clockTime(timeS) {
  return isToday(timeS) ? timeOfDay(timeS) : `${day(timeS)}, ${timeOfDay(timeS)}`;
}

export function duration(lengthS) {
  const whole = Math.max(0, Math.round(lengthS));
  if (whole < 120) return `${whole} s`;
  const minutes = Math.floor(whole / 60);
  if (minutes < 60) return `${minutes} min`;
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
}

export function fixed(value, digits = 2) {
  if (value === null || value === undefined) return MISSING;
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) !== 0 ? `−${text}` : text;
}

export function signed(value, digits = 2) {
  const text = fixed(value, digits);
  return value > 0 && Number(text) !== 0 ? `+${text}` : text;
}

export function count(value) {
  return countFormat.format(value);
}

export function plural(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

export function bitRate(bps) {
  if (bps === null || bps === undefined) return MISSING;
  return bps >= 1e6 ? `${fixed(bps / 1e6)} Mb/s` : `${fixed(bps / 1e3, 0)} kb/s`;
}

export function videoFormat(format) {
  if (!format) return MISSING;
  const fps = Number((format.rate[0] / format.rate[1]).toFixed(2));
  return `${format.width}×${format.height}${format.interlaced ? " interlaced" : ""}, ${fps} fps`;
}

/** Capitalises the first word. `vqm` becomes `VQM`, and a name such as `si_loss` is unchanged. */
export function capitalised(text) {
  return text.replace(/^(?:(vqm|mos)\b|[a-z](?![a-z]*_))/, (start) => start.toUpperCase());
}

export function sentence(text) {
  return capitalised(text).replace(/\.?$/, ".");
}

/** Gives a region's or a geometry's size, and then its top left corner. */
export function rectangle({ top, left, bottom, right }) {
  const pixels = (value) => String(Number(value.toFixed(1)));
  return `${pixels(right - left)}×${pixels(bottom - top)} at ${pixels(left)}, ${pixels(top)}`;
}
