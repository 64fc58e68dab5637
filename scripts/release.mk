# Installing, packaging and benchmarking.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
# A folder of our own, off the PATH, so that the link named memcached hides no other memcached.
PKGLIBDIR ?= $(PREFIX)/lib/fatcache
MANDIR ?= $(PREFIX)/share/man
DOCDIR ?= $(PREFIX)/share/doc/fatcache
UNITDIR ?= $(PREFIX)/lib/systemd/system
SYSUSERSDIR ?= $(PREFIX)/lib/sysusers.d
SYSCONFDIR ?= $(if $(filter /usr,$(PREFIX)),/etc,$(PREFIX)/etc)

UNITS := fatcache.service fatcache@.service fatcache-proxy.service
PROXY_FILES := $(wildcard conf/proxy/*.lua scripts/proxy/*.py)
FILL_IN = sed -e 's|@BINDIR@|$(BINDIR)|' -e 's|@SYSCONFDIR@|$(SYSCONFDIR)|' \
          -e 's|@PKGLIBDIR@|$(PKGLIBDIR)|g' -e 's|@DOCDIR@|$(DOCDIR)|' \
          -e '/^@COMMON@$$/{r conf/common.service.in' -e 'd}'
EXAMPLES := nutcracker.yml fatcache-alerts.yml fatcache-dashboard.json
# Not empty when the units' user is to be made now: on this system, where systemd looks.
MAKES_USER = $(and $(if $(DESTDIR),,yes),$(shell command -v systemd-sysusers), \
               $(filter /usr/lib/sysusers.d /usr/local/lib/sysusers.d,$(SYSUSERSDIR)))
# Each is source:destination. The operator's edits survive an install and an uninstall.
SETTINGS := conf/fatcache.env:default/fatcache conf/fatcache.logrotate:logrotate.d/fatcache \
            conf/fatcache-proxy.env:default/fatcache-proxy
DISTRIBUTED := Makefile README.md LICENSE src tests conf scripts docs .ci .clang-format \
               .clang-tidy .flake8 .gitignore .dockerignore

.PHONY: install uninstall dist deb bench

install: all ## install under PREFIX (/usr/local), within DESTDIR
	install -D -m 755 $(BINARY) '$(DESTDIR)$(BINDIR)/fatcache'
	install -D -m 755 -t '$(DESTDIR)$(PKGLIBDIR)' conf/start-instance
	ln -sfr '$(DESTDIR)$(BINDIR)/fatcache' '$(DESTDIR)$(PKGLIBDIR)/memcached'
	$(FILL_IN) conf/fatcache-proxy.in >$(BUILD)/fatcache-proxy
	install -m 755 -t '$(DESTDIR)$(BINDIR)' $(BUILD)/fatcache-proxy
	install -D -m 644 -t '$(DESTDIR)$(PKGLIBDIR)/proxy' $(PROXY_FILES)
	install -D -m 644 docs/fatcache.1 '$(DESTDIR)$(MANDIR)/man1/fatcache.1'
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)' README.md
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/docs' docs/*.md docs/*.svg docs/*.png
	install -D -m 644 -t '$(DESTDIR)$(DOCDIR)/examples' $(EXAMPLES:%=conf/%)
	set -e; for unit in $(UNITS); do \
		$(FILL_IN) conf/$$unit.in >$(BUILD)/$$unit; \
		install -D -m 644 -t '$(DESTDIR)$(UNITDIR)' $(BUILD)/$$unit; \
	done
	install -D -m 644 conf/fatcache.sysusers '$(DESTDIR)$(SYSUSERSDIR)/fatcache.conf'
	$(if $(MAKES_USER),[ "$$(id -u)" != 0 ] || SYSTEMD_NSS_DYNAMIC_BYPASS=1 systemd-sysusers fatcache.conf)
	set -e; for pair in $(SETTINGS); do \
		target='$(DESTDIR)$(SYSCONFDIR)'/$${pair#*:}; \
		test -e "$$target" || install -D -m 644 $${pair%:*} "$$target"; \
	done

uninstall: ## remove what install put there, but for the user and edited settings
	rm -f '$(DESTDIR)$(BINDIR)/fatcache' '$(DESTDIR)$(MANDIR)/man1/fatcache.1' \
		'$(DESTDIR)$(PKGLIBDIR)/start-instance' '$(DESTDIR)$(PKGLIBDIR)/memcached' \
		'$(DESTDIR)$(BINDIR)/fatcache-proxy' \
		$(patsubst %,'$(DESTDIR)$(PKGLIBDIR)/proxy/%',$(notdir $(PROXY_FILES))) \
		$(UNITS:%='$(DESTDIR)$(UNITDIR)/%') '$(DESTDIR)$(DOCDIR)/README.md' \
		'$(DESTDIR)$(SYSUSERSDIR)/fatcache.conf' \
		$(EXAMPLES:%='$(DESTDIR)$(DOCDIR)/examples/%') \
		$(patsubst %,'$(DESTDIR)$(DOCDIR)/%',$(wildcard docs/*.md docs/*.svg docs/*.png))
	rmdir '$(DESTDIR)$(DOCDIR)/docs' '$(DESTDIR)$(DOCDIR)/examples' '$(DESTDIR)$(DOCDIR)' \
		'$(DESTDIR)$(PKGLIBDIR)/proxy' '$(DESTDIR)$(PKGLIBDIR)' || true
	for pair in $(SETTINGS); do \
		target='$(DESTDIR)$(SYSCONFDIR)'/$${pair#*:}; \
		! cmp -s $${pair%:*} "$$target" || rm "$$target"; \
	done

dist: ## make build/fatcache-VERSION.tar.gz
	@mkdir -p build
	tar --create --gzip --file build/fatcache-$(VERSION).tar.gz --sort=name --owner=0 --group=0 \
		--exclude=__pycache__ --transform 's|^|fatcache-$(VERSION)/|' $(DISTRIBUTED)

deb: ## make build/fatcache_VERSION_ARCH.deb
	@scripts/install-packages build package
	+scripts/build-deb $(VERSION)

build/load: scripts/bench/load.c scripts/bench/workload.c src/util/fc_histogram.c
build/replay: scripts/bench/replay.c scripts/bench/shape.c
build/load build/replay: scripts/bench/wire.c src/util/fc_clock.c $(wildcard scripts/bench/*.h)
	@mkdir -p build
	$(CC) $(LANGUAGE) $(WARNINGS) -O2 -flto -o $@ $(filter %.c,$^) -lssl -lcrypto -lm

bench: ## compare with memcached, extstore and fio; BENCH_FLAGS=--help says more
	@scripts/install-packages build bench
	@$(MAKE) --no-print-directory all build/load build/replay
	PYTHONDONTWRITEBYTECODE=1 $(PYTHON) scripts/bench $(BENCH_FLAGS)
