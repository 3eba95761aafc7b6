export { CancelledError } from './answers.ts';
export { runDialogue } from './dialogue.ts';
