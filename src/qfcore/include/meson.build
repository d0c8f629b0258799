configure_file(
  output: 'qfcore.h',
  command: [from_header, '@OUTPUT@'],
  input: header_inputs,
  install_dir: py.get_install_dir() / 'qfcore/include',
  install_tag: 'python-runtime',
)
