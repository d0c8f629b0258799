kernel_include = include_directories('kernels')

# Only the level libraries get instruction-set flags; dispatch.c picks among them at run time.
levels = {'baseline': ['-DQF_WIDTH=2']}
dispatch_args = []
avx2 = ['-mavx2', '-mfma']
avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl']
if host_machine.cpu_family() == 'x86_64' and cc.has_multi_arguments(avx512)
  levels += {'avx2': ['-DQF_WIDTH=4'] + avx2, 'avx512': ['-DQF_WIDTH=8'] + avx512}
  dispatch_args += '-DQF_X86_LEVELS'
endif

level_libraries = []
foreach level, args : levels
  level_libraries += static_library(
    'kernels_' + level,
    'kernels/level.c',
    c_args: args + ['-DQF_LEVEL=' + level, '-ffp-contract=fast', '-fno-math-errno'],
    gnu_symbol_visibility: 'hidden',
    override_options: ['warning_level=2'],
  )
endforeach

directives = [
  '-Xboundscheck=False',
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xcpow=True',
  '-Xinitializedcheck=False',
  '--shared=qfcore._ext.shared',
]

# One copy of Cython's memoryview code, which would otherwise be most of every module.
py.extension_module(
  'shared',
  custom_target(
    output: 'shared.c',
    command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
  ),
  c_args: ['-O1'],
  install: true,
  subdir: 'qfcore/_ext',
)

foreach name : [
  'bootstrap',
  'concentration',
  'cores',
  'cos_square',
  'culprits',
  'estimates',
  'fields',
  'incomplete',
  'iterate',
  'jackknife',
  'lapack',
  'mirror',
  'moments',
  'permutations',
  'rational',
  'resampler',
  'resamples',
  'roots',
  'rows',
  'selection',
  'simd',
  'spectrum',
  'stacks',
  'status',
  'tails',
  'twister',
]
  holds_kernels = name == 'simd'
  py.extension_module(
    name,
    [name + '.pyx'] + (holds_kernels ? ['kernels/dispatch.c'] : []),
    c_args: dispatch_args + ['-fno-math-errno', '-fno-trapping-math'],
    cython_args: directives,
    include_directories: kernel_include,
    link_with: holds_kernels ? level_libraries : [],
    dependencies: libm,
    install: true,
    subdir: 'qfcore/_ext',
  )
endforeach

py.extension_module(
  'capi',
  '../capi.pyx',
  cython_args: directives + ['-I', meson.project_source_root() / 'src'],
  include_directories: [kernel_include, include_directories('../include')],
  dependencies: libm,
  install: true,
  subdir: 'qfcore',
)

py.install_sources(
  '__init__.py',
  'concentration.pyi',
  'cores.pyi',
  'cos_square.pyi',
  'culprits.pyi',
  'estimates.pyi',
  'fields.pyi',
  'incomplete.pyi',
  'mirror.pyi',
  'moments.pyi',
  'permutations.pyi',
  'rational.pyi',
  'resampler.pyi',
  'resamples.pyi',
  'roots.pyi',
  'rows.pyi',
  'selection.pyi',
  'simd.pyi',
  'spectrum.pyi',
  'stacks.pyi',
  'status.pyi',
  'tails.pyi',
  'twister.pyi',
  subdir: 'qfcore/_ext',
)
