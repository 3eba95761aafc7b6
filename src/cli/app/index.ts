export { formSchema, formTranslations, valuesOfForm } from './form.ts';
export { brokerFromSupervisor } from './supervisor.ts';
