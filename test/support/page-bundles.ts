// Stands for the inspector's built page. It loads dist/ only when a page is asked for, so other tests need no build.
const built = (name: string) => jest.requireActual(`../../dist/cjs/inspector/page/${name}`);

export const mountPage = (...args: unknown[]) => built('mount').mountPage(...args);
export const servedScript = () => built('served-script').servedScript();
