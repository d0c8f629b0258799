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
]

foreach name : [
  'bootstrap',
  'cos_square',
  'iterate',
  'lapack',
  'moments',
  'rational',
  'resamples',
  'roots',
  'rows',
  'simd',
  'spectrum',
  'status',
]
  holds_kernels = name == 'simd'
  py.extension_module(
    name,
    [name + '.pyx'] + (holds_kernels ? ['kernels/dispatch.c'] : []),
    c_args: dispatch_args + ['-fno-math-errno'],
    cython_args: directives,
    include_directories: kernel_include,
    link_with: holds_kernels ? level_libraries : [],
    dependencies: libm,
    install: true,
    subdir: 'qfcore/_ext',
  )
endforeach

py.install_sources(
  '__init__.py',
  'bootstrap.pyi',
  'cos_square.pyi',
  'moments.pyi',
  'rational.pyi',
  'resamples.pyi',
  'roots.pyi',
  'rows.pyi',
  'simd.pyi',
  'spectrum.pyi',
  'status.pyi',
  subdir: 'qfcore/_ext',
)
