import type TS from 'typescript';
import type { TypeScript } from './compiler.js';
import type { Project } from './configs.js';
import { buildersFinder } from './workspace.js';

/** A test's stub would count as a second handler, and a class that only a test lists would count as used. */
const TEST_FILE = /[.-](test|spec)\.[cm]?[jt]sx?$|\/__tests__\//;

/** Returns a function that makes each project's program. They share declaration files, as under `tsc --build`. */
export function programFactory(ts: TypeScript, projects: readonly Project[]): (project: Project) => TS.Program {
  const declarations = new Map<string, TS.SourceFile | undefined>();
  const buildersOf = buildersFinder(ts, projects);

  function create({ options, fileNames }: TS.ParsedCommandLine, projectReferences: TS.ProjectReference[]): TS.Program {
    const base = ts.createCompilerHost(options);
    const host: TS.CompilerHost & Pick<TS.WatchCompilerHost<never>, 'useSourceOfProjectReferenceRedirect'> = {
      ...base,
      // As in an editor: a referenced project is read from its source, so it need not be built.
      useSourceOfProjectReferenceRedirect: () => true,
      // Skips the comments of TypeScript files. Compilers before 5.3 lack the setting.
      jsDocParsingMode: ts.JSDocParsingMode?.ParseForTypeInfo,
      getSourceFile(name, how, ...rest) {
        if (!name.endsWith('.d.ts')) return base.getSourceFile(name, how, ...rest);
        const key = `${name}|${typeof how === 'object' ? how.impliedNodeFormat : ''}`;
        if (!declarations.has(key)) declarations.set(key, base.getSourceFile(name, how, ...rest));
        return declarations.get(key);
      },
    };
    return ts.createProgram({
      rootNames: fileNames.filter((name) => !TEST_FILE.test(name)),
      options: { ...options, disableSourceOfProjectReferenceRedirect: false },
      projectReferences,
      host,
    });
  }

  // Packages of a workspace often import each other's builds, with no `references`. A class would then count twice, as
  // source and as declaration. So the references that are missing are added, until no such build is read.
  return ({ path, config }) => {
    const references = [...(config.projectReferences ?? [])];
    const seen = new Set([path]);
    for (;;) {
      const program = create(config, references);
      const builders = new Set(program.getSourceFiles().flatMap(buildersOf));
      const missing = [...builders].filter((builder) => !seen.has(builder));
      if (missing.length === 0) return program;
      for (const builder of missing) {
        seen.add(builder);
        references.push({ path: builder });
      }
    }
  };
}
