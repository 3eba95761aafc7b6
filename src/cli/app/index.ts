export { formSchema, formTranslations, valuesOfForm } from './form.ts';
export { INGRESS_PORT, ingressIn } from './ingress.ts';
export { brokerFromSupervisor } from './supervisor.ts';
