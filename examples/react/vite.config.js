import { fileURLToPath } from 'node:url';
import react from '@vitejs/plugin-react';
import { defineConfig } from 'vite';

const built = fileURLToPath(new URL('../../dist/esm', import.meta.url));

export default defineConfig({
  plugins: [react()],
  // Keeps the names of classes in a production build, for errors and the inspector.
  build: { rolldownOptions: { output: { keepNames: true } } },
  server: { host: '127.0.0.1' },
  // Only this example needs the rest: it uses the checkout's build in place of an installed package.
  resolve: {
    alias: [{ find: /^tsyringe-event-aggregator(\/\w+)?$/, replacement: `${built}$1/index.js` }],
    dedupe: ['react', 'react-dom'],
  },
});
