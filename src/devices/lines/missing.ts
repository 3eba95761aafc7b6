import type { Cause } from '../../common/index.ts';
import type { Heard } from './heard.ts';

// The words of the problem `field_missing`.

/** `fault` is undefined for a field that does not come at all. */
export type Missing = { id: string; fault?: string };

/** For a device that is online. */
export function whyMissing(missing: Missing[], heard: Heard): Cause | undefined {
  const absent = missing.filter(({ fault }) => !fault).map(({ id }) => id);
  const sentences = missing.flatMap(({ id, fault }) => (fault ? `The field ${id} ${fault}` : []));
  if (absent.length > 0)
    sentences.push(`${doNotCome(absent, heard)} Correct the config, where case counts, or check the sensor.`);
  return sentences.length > 0 ? { code: 'field_missing', message: sentences.join(' ') } : undefined;
}

/** For a device that sends lines, but none of the `listed` fields. */
export function whyNoneComes(listed: string[], heard: Heard): Cause {
  const message =
    listed.length === 0
      ? `No field is listed under counters or sensors. ${heard.inPlaceOf([])}`
      : `${doNotCome(listed, heard)} Either a name in the config is mistyped, where case counts, or the board keeps booting ` +
        'and never runs its sketch. Then check its power supply. If it prints less often, raise silent_after_s.';
  return { code: 'field_missing', message };
}

function doNotCome(ids: string[], heard: Heard): string {
  const subject = ids.length === 1 ? `The field ${ids[0]} does` : `The fields ${ids.join(', ')} do`;
  return `${subject} not come. ${heard.inPlaceOf(ids)}`.trim();
}
