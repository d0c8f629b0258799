# Build with: PKG_CONFIG_PATH=<prefix>/lib/pkgconfig make
FC = gfortran
FFLAGS ?= -O2 -Wall
QFCORE = $(shell pkg-config --libs qfcore) -Wl,-rpath,$(shell pkg-config --variable=libdir qfcore)

screen: screen.f90
	$(FC) $(FFLAGS) $^ $(QFCORE) -o $@
