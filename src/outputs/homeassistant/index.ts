export { homeAssistantOutput } from './home-assistant-output.ts';
