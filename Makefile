# `make` builds ./fatcache and installs nothing. `make help` lists the other targets.

VERSION := $(shell sed -n 's/.*FATCACHE_VERSION "\(.*\)"/\1/p' src/util/fc_version.h)
PYTHON ?= /usr/bin/python3
BUILD ?= build/release
BINARY ?= fatcache

# The user's CFLAGS, CPPFLAGS and LDFLAGS come last, and so win.
CFLAGS ?= -O2 -g -flto=auto
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wno-format-nonliteral -Wstrict-prototypes \
            -Wmissing-prototypes -Wvla
HARDEN ?= -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2 -fstack-protector-strong -fstack-clash-protection
LANGUAGE := -std=gnu11 -D_GNU_SOURCE -Isrc
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) $(HARDEN) -fPIE $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) -pie -Wl,-z,relro,-z,now $(CFLAGS) $(LDFLAGS)
LIBRARIES := -lssl -lcrypto -luring -lxxhash

SOURCES := $(wildcard src/*.c src/*/*.c src/*/*/*.c)
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
MODULES := $(filter-out %/fc_main.o,$(OBJECTS))

.PHONY: all run clean help FORCE
.DELETE_ON_ERROR:

all: $(BINARY) ## build ./fatcache

$(BINARY): $(OBJECTS)
	$(LINK) -o $@ $^ $(LIBRARIES)

$(BUILD)/%.o: %.c $(BUILD)/flags | $(BUILD)/libraries
	@mkdir -p $(@D)
	$(COMPILE) -MMD -MP -c -o $@ $<

$(BUILD)/src/proto/http/fc_status_page.o: $(wildcard src/proto/http/page/*)

# A library that is missing or too old stops the build here, with a message that says so.
$(BUILD)/libraries: src/fc_libraries.h $(BUILD)/flags
	@$(COMPILE) -E -o /dev/null $< && touch $@

# Another compiler, or other flags, rebuild everything.
$(BUILD)/flags: FORCE
	@mkdir -p $(@D)
	@echo '$(COMPILE) $(LINK)' | cmp -s - $@ || echo '$(COMPILE) $(LINK)' >$@

run: ## serve on 127.0.0.1:11211 from a 1 GB file; FLAGS adds options
	@scripts/install-packages build
	@$(MAKE) --no-print-directory all
	./fatcache --total-memory=256M -D build/cache.img --device-size=1G -a 127.0.0.1 $(FLAGS)

clean: ## remove all that was built
	rm -rf build fatcache

help: ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1\t\2/p' $(MAKEFILE_LIST) | expand -t 16

-include tests/tests.mk scripts/release.mk
-include $(wildcard $(BUILD)/*/*.d $(BUILD)/*/*/*.d $(BUILD)/*/*/*/*.d)
