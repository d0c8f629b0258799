# Builds and installs libqfcore from plain C. It runs in the folder that plain_c.py writes.
PREFIX ?= /usr/local
CFLAGS ?= -O3
LAPACK ?= -llapack -lblas

VERSION := $(shell cat version.txt)
# No release breaks a program that an earlier one built, so this stays.
ABI := 1
NAMES := $(shell cat names.txt)
TARGET := $(shell $(CC) -dumpmachine)
FLAGS = -std=gnu11 -fPIC -fno-math-errno $(CPPFLAGS) $(CFLAGS)

# Only the levels get instruction-set flags; dispatch.c picks among them at run time.
LEVELS := baseline
baseline := -DQF_WIDTH=2
avx2 := -DQF_WIDTH=4 -mavx2 -mfma
avx512 := -DQF_WIDTH=8 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl
ifneq ($(filter x86_64-% amd64-%,$(TARGET)),)
  LEVELS += avx2 avx512
  FLAGS += -DQF_X86_LEVELS
endif
PARTS := core.o dispatch.o $(LEVELS:%=level_%.o)

ifneq ($(findstring mingw,$(TARGET)),)
  SHARED := libqfcore-$(ABI).dll
  SHARED_FOLDER := bin
  LINKS :=
  IMPORT := libqfcore.dll.a
  LINK := -shared -static-libgcc exports.def -Wl,--out-implib,$(IMPORT)
  # GCC spills wide vectors to a stack that Windows aligns to only 16 bytes.
  ifneq ($(filter avx2,$(LEVELS)),)
    FLAGS += -Wa,-muse-unaligned-vector-move
  endif
else ifneq ($(findstring apple,$(TARGET)),)
  SHARED := libqfcore.$(ABI).dylib
  SHARED_FOLDER := lib
  LINKS := libqfcore.dylib
  LINK := -dynamiclib -install_name @rpath/$(SHARED) $(NAMES:%=-Wl,-exported_symbol,_%)
else
  SHARED := libqfcore.so.$(ABI).$(VERSION)
  SHARED_FOLDER := lib
  LINKS := libqfcore.so.$(ABI) libqfcore.so
  LINK := -shared -Wl,-soname,libqfcore.so.$(ABI),--version-script,exports.map,-z,defs
endif

HOME_FOLDER := $(DESTDIR)$(PREFIX)
filled = sed -e 's|@VERSION@|$(VERSION)|; s|@LAPACK@|$(LAPACK)|; s|@IMPORT@|$(IMPORT)|' \
	-e 's|@SHARED@|$(SHARED_FOLDER)/$(SHARED)|' $(1).in > "$(HOME_FOLDER)/lib/$(2)/$(1)"

.PHONY: all install clean FORCE
all: libqfcore.a $(SHARED)

install: all
	mkdir -p "$(HOME_FOLDER)/include" "$(HOME_FOLDER)/$(SHARED_FOLDER)" \
		"$(HOME_FOLDER)/lib/pkgconfig" "$(HOME_FOLDER)/lib/cmake/qfcore"
	install -m 644 qfcore.h "$(HOME_FOLDER)/include"
	install -m 644 libqfcore.a $(IMPORT) "$(HOME_FOLDER)/lib"
	install -m 755 $(SHARED) "$(HOME_FOLDER)/$(SHARED_FOLDER)"
	for link in $(LINKS); do ln -sf $(SHARED) "$(HOME_FOLDER)/lib/$$link" || exit; done
	$(call filled,qfcore.pc,pkgconfig)
	$(call filled,qfcoreConfig.cmake,cmake/qfcore)
	$(call filled,qfcoreConfigVersion.cmake,cmake/qfcore)

clean:
	rm -f *.o libqfcore* exports.* settings.txt

libqfcore.a: $(PARTS)
	rm -f $@
	$(AR) rcs $@ $^

$(SHARED): $(PARTS) names.txt
	printf '{ global: $(NAMES:%=%;) local: *; };\n' > exports.map
	printf '%s\n' EXPORTS $(NAMES) > exports.def
	$(CC) $(CFLAGS) $(LINK) $(LDFLAGS) $(PARTS) $(LAPACK) -lm -o $@

$(PARTS): $(wildcard *.h) Makefile settings.txt

core.o dispatch.o: %.o: %.c
	$(CC) $(FLAGS) -fno-trapping-math -c $< -o $@

level_%.o: level.c
	$(CC) $(FLAGS) $($*) -DQF_LEVEL=$* -ffp-contract=fast -c $< -o $@

# Another compiler, flag or LAPACK must not meet the last one's files.
SETTINGS = $(subst ',,$(CC) $(FLAGS) $(LDFLAGS) $(LAPACK))
settings.txt: FORCE
	@echo '$(SETTINGS)' | cmp -s - $@ || echo '$(SETTINGS)' > $@
