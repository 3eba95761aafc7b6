export { formSchema, formTranslations, valuesOfForm } from './form.ts';
export { brokerFromSupervisor, INGRESS_PORT, ingressIn, machineWithSupervisor } from './supervisor.ts';
