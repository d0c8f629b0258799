project(
  'qfcore',
  'c',
  'cython',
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
  exclude_directories: ['_core', '_ext', 'include'],
  exclude_files: ['meson.build'],
  install_tag: 'python-runtime',
)
