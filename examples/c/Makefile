# Build with: make PYTHON=<the Python that has qfcore>
PYTHON ?= python3
CFLAGS ?= -O2 -Wall -Wextra

ask = $(shell "$(PYTHON)" -c 'import sys, sysconfig as s, qfcore; v = s.get_config_var; print($(1))')
INCLUDES = -I"$(call ask,qfcore.get_include())" -I"$(call ask,s.get_path("include"))"
LIBDIR = $(call ask,v("LIBDIR"))
LIBRARIES = -L"$(LIBDIR)" -L"$(call ask,v("LIBPL"))" -Wl,-rpath,"$(LIBDIR)" \
	$(call ask,"-lpython" + v("LDVERSION") + " " + " ".join(map(v, "LIBS SYSLIBS".split()))) \
	$(call ask,v("LINKFORSHARED") if sys.platform == "linux" else "")

score_stream: score_stream.c
	$(CC) $(CFLAGS) -pthread -DPYTHON='"$(call ask,sys.executable)"' $(INCLUDES) $^ $(LIBRARIES) -o $@
