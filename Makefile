PYTHON ?= python3
VENV ?= .venv
PREFIX ?= /usr/local
BUILD ?= build
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip --disable-pip-version-check
SOURCES := meson.build lib/header.py lib/import.h $(shell find src -not -path '*/__pycache__*')

# Prints a list from pyproject.toml, one entry a line.
listed = "$(BIN)/python" -c 'import tomllib; t = tomllib.load(open("pyproject.toml", "rb")); print(*$(1), sep="\n")'

.SILENT:
.PHONY: install demo docs figures dist lib r-package r-source check-arm check-mingw
.PHONY: test lint sanitize bench bench-r check-wheel check-packages coverage-study outlier-study pvalue-study design-study monitor-study clean

install: $(VENV)/.installed

# With matplotlib, so that the tutorial can follow in the same environment.
demo: install $(VENV)/.extra-plot
	"$(BIN)/qfcore" demo

docs: install $(VENV)/.extra-docs
	rm -rf docs/generated "$(BUILD)/docs"
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --keep-going --doctree-dir docs/generated/.cache \
		docs "$(BUILD)/docs"
	echo "The manual starts at $(BUILD)/docs/index.html"

# The site draws its own. These copies are for those who read the pages as Markdown.
figures: docs
	rm -rf docs/figures
	cp -R docs/generated/figures docs/figures

dist: $(VENV)/.cython
	"$(BIN)/python" .ci/release.py dist

# CC, CFLAGS, LDFLAGS, LAPACK and DESTDIR reach lib/Makefile.
lib: $(VENV)/.cython
	"$(BIN)/python" lib/plain_c.py "$(BUILD)/c"
	prefix="$(PREFIX)"; case "$$prefix" in /*) ;; "~"*) prefix="$$HOME$${prefix#?}" ;; *) prefix="$$PWD/$$prefix" ;; esac; \
		$(MAKE) -s -C "$(BUILD)/c" install PREFIX="$$prefix"
	echo "Installed libqfcore in $(DESTDIR)$(PREFIX)"

# After this, r/ is a whole source package, which builds without Python.
r-source: $(VENV)/.cython
	"$(BIN)/python" lib/plain_c.py r/src/core
	sed "s/@VERSION@/$$(cat r/src/core/version.txt)/" r/DESCRIPTION.in > r/DESCRIPTION

r-package: r-source
	R CMD INSTALL --preclean --clean r

# Builds the library with the tools $(1)-gcc and $(1)-ar, and runs the table of cases by $(2).
define cross
$(MAKE) -s lib CC=$(1)-gcc AR=$(1)-ar BUILD="$(BUILD)/$(1)" PREFIX="$(BUILD)/$(1)"
$(1)-gcc -O1 -I"$(BUILD)/$(1)/include" tests/ext/run_cases.c -L"$(BUILD)/$(1)/lib" -lqfcore -lm \
	-o "$(BUILD)/$(1)/run_cases.exe"
$(2) "$(BUILD)/$(1)/run_cases.exe"
endef
CASES := "$(BIN)/python" tests/cases.py

check-arm: install
	$(call cross,aarch64-linux-gnu,$(CASES) qemu-aarch64 -E LD_LIBRARY_PATH="$(BUILD)/aarch64-linux-gnu/lib")

check-mingw: install
	$(call cross,x86_64-w64-mingw32,WINEPATH="$(abspath $(BUILD))/x86_64-w64-mingw32/bin;$$WINEPATH" $(CASES) wine)

test: install $(VENV)/.extra-test
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadgroup $(ARGS)

lint: $(VENV)/.extra-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint $(shell find src lib examples -name '*.pyx' -o -name '*.px[di]')
	"$(BIN)/mypy"

bench: install $(VENV)/.extra-bench
	"$(BIN)/python" benchmarks/speed.py $(ARGS)
	"$(BIN)/python" benchmarks/memory.py
	"$(BIN)/python" benchmarks/large.py
	"$(BIN)/python" benchmarks/scaling.py
	"$(BIN)/python" benchmarks/design_speed.py
	"$(BIN)/python" benchmarks/reading.py

bench-r: r-package
	Rscript benchmarks/from_r.R

# A second build, beside the first. Python itself is not instrumented, so its leaks are ignored.
SANITIZED := $(abspath $(VENV))/sanitized
sanitize: $(VENV)/.sanitized $(VENV)/.extra-test
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
	PYTHONPATH="$(SANITIZED)" QFCORE_SANITIZED=1 OPENBLAS_NUM_THREADS=1 \
		"$(BIN)/python" -m pytest --numprocesses=2 --capture=sys -m "not unsanitized" \
		$(patsubst %,tests/ext/test_%.py,kernels hardening capi fields) tests/ext/test_whole_job.py \
		tests/orthogonal/test_cos_square.py tests/bootstrap/test_bootstrap.py \
		tests/bootstrap/test_schemes.py tests/samples/test_missing_cells.py \
		tests/bootstrap/test_compiled_intervals.py tests/bootstrap/test_r_stream.py \
		tests/partition/test_many_tests.py tests/partition/test_long_pvalues.py \
		$(patsubst %,tests/monitoring/test_%.py,culprits false_alarms monitor) \
		tests/samples/test_mcd.py $(ARGS)

check-wheel: dist
	"$(BIN)/python" .ci/packages.py

check-packages: dist
	"$(BIN)/python" .ci/packages.py --all $(ARGS)

coverage-study: install
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" benchmarks/interval_coverage.py $(ARGS)

outlier-study: install
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" benchmarks/outlier_rates.py $(ARGS)

pvalue-study: install
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" benchmarks/pvalue_study.py $(ARGS)

design-study: install
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" benchmarks/design_study.py $(ARGS)

monitor-study: install
	OPENBLAS_NUM_THREADS=1 "$(BIN)/python" benchmarks/monitor_study.py $(ARGS)

clean:
	rm -rf $(VENV) build dist docs/generated r/DESCRIPTION r/src/core

$(VENV)/.cython: pyproject.toml
	echo "Setting up $(VENV)"
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qfcore needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(call listed,t["build-system"]["requires"]) | grep -i ^cython > $@.txt
	$(PIP) install --quiet -r $@.txt
	touch $@

$(VENV)/.tools: $(VENV)/.cython
	$(call listed,t["build-system"]["requires"] + t["project"]["dependencies"]) > $@.txt
	$(PIP) install --quiet 'pip>=23.1' ninja -r $@.txt
	touch $@

$(VENV)/.extra-%: $(VENV)/.tools
	$(call listed,t["project"]["optional-dependencies"]["$*"]) > $@.txt
	$(PIP) install --quiet -r $@.txt
	touch $@

$(VENV)/.sanitized: $(VENV)/.tools $(SOURCES)
	echo "Building qfcore with AddressSanitizer and UBSan"
	PATH="$(BIN):$$PATH" $(PIP) install --quiet --no-deps --no-build-isolation --upgrade \
		--target "$(SANITIZED)" --config-settings=build-dir=$(VENV)/build-sanitized \
		--config-settings=setup-args=-Db_sanitize=address,undefined \
		--config-settings=setup-args=-Doptimization=1 \
		--config-settings=setup-args=-Dc_args="-g1 -fno-sanitize-recover=all" .
	touch $@

# The build folder is kept, so that a change recompiles only what it touches.
$(VENV)/.installed: $(VENV)/.tools $(SOURCES)
	echo "Building qfcore"
	PATH="$(BIN):$$PATH" $(PIP) install --quiet --no-deps --no-build-isolation --force-reinstall \
		--config-settings=build-dir=$(VENV)/build .
	touch $@
