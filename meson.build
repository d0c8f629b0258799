project(
  'qfcore',
  'c',
  'cython',
  version: run_command(
    'python3',
    '-c',
    'import runpy, sys; print(runpy.run_path(sys.argv[1])["__version__"])',
    files('src/qfcore/_version.py'),
    check: true,
  ).stdout().strip(),
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11', 'buildtype=release'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  error('qfcore needs GCC or Clang: its kernels use their vector types')
endif
libm = cc.find_library('m', required: false)
py = import('python').find_installation(pure: false)

subdir('src/qfcore')

install_subdir(
  'src/qfcore',
  install_dir: py.get_install_dir(),
  exclude_directories: ['_ext', 'include'],
  exclude_files: ['meson.build'],
  install_tag: 'python-runtime',
)
