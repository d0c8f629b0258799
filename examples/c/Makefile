# Build with: PKG_CONFIG_PATH=<prefix>/lib/pkgconfig make
CFLAGS ?= -O2 -Wall -Wextra
QFCORE = $(shell pkg-config --cflags --libs qfcore) -Wl,-rpath,$(shell pkg-config --variable=libdir qfcore)

score_stream: score_stream.c
	$(CC) $(CFLAGS) -pthread $^ $(QFCORE) -o $@
