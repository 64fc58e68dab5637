# Tests, fuzzers and linters. Each variant of the build has a folder of its own under build/.

AGAIN := $(MAKE) --no-print-directory -j$(shell nproc)
PYTEST := PYTHONDONTWRITEBYTECODE=1 $(PYTHON) -m pytest -q -ra --tb=short -p no:cacheprovider
SANITIZE := -O1 -g -DFC_SANITIZE -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZERS := requests packets http slabs loader image
FUZZ_FLAGS ?= -max_total_time=60

SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))
UNIT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/unit/*.c))
C_FILES := $(wildcard src/*.[ch] src/*/*.[ch] src/*/*/*.[ch] tests/*/*.[ch] scripts/*/*.[ch])
SHELL_FILES := .ci/run scripts/install-packages scripts/build-deb $(wildcard conf/debian/p*inst \
               conf/debian/p*rm) conf/start-instance conf/container-entrypoint \
               conf/fatcache-proxy.in scripts/fetch-proxy

.PHONY: simulate test test-unit test-sanitize test-clients test-proxy test-install test-container \
        fuzz soak lint
.SECONDARY:

$(BUILD)/tests/%.o $(BUILD)/scripts/simulate/%.o: LANGUAGE += -Itests

$(BUILD)/unit: $(UNIT) $(SUPPORT) $(MODULES)
	$(LINK) -Wl,--wrap=aligned_alloc,--wrap=getrandom,--wrap=undo_log_commit_words \
		-Wl,--wrap=itemx_walk_begin \
		-Wl,--wrap=sketch_resize -o $@ $^ $(LIBRARIES) $$(pkg-config --libs check)

$(BUILD)/fuzz_%: $(BUILD)/tests/fuzz/fuzz_%.o $(BUILD)/tests/fuzz/heap_memory.o $(SUPPORT) \
                 $(filter-out %/fc_memory.o,$(MODULES))
	$(LINK) -fsanitize=fuzzer -o $@ $^ $(LIBRARIES)

build/simulate: $(patsubst %.c,$(BUILD)/%.o,$(wildcard scripts/simulate/*.c) scripts/bench/shape.c) \
                $(SUPPORT) $(MODULES)
	$(LINK) -o $@ $^ $(LIBRARIES) -lm

simulate: ## build build/simulate, which plays a workload to the store on a fake disk
	@scripts/install-packages build
	@$(AGAIN) build/simulate

test: ## run the unit, model and black-box tests
	@scripts/install-packages build test
	@$(AGAIN) all
	@$(MAKE) --no-print-directory test-unit
	$(PYTEST) tests/system

test-unit:
	@$(AGAIN) BUILD=build/test CFLAGS='-O1 -g' build/test/unit
	build/test/unit

test-sanitize: ## run them under ASan and UBSan
	@scripts/install-packages build test
	@$(AGAIN) BUILD=build/sanitize BINARY=build/sanitize/fatcache HARDEN= CFLAGS='$(SANITIZE)' \
		all build/sanitize/unit
	build/sanitize/unit
	FATCACHE=build/sanitize/fatcache FATCACHE_SANITIZED=1 $(PYTEST) tests/system

test-clients: ## drive real client libraries, tools, twemproxy, Prometheus and a browser
	@scripts/install-packages build test clients
	@$(AGAIN) all
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix build/npm \
		memcached@2.2.2 memjs@1.3.2
	$(PYTEST) tests/clients

test-proxy: ## run memcached's proxy in front of fatcache, and move a live service through it
	@scripts/install-packages build test proxy-test
	@scripts/fetch-proxy
	@$(AGAIN) all
	$(PYTEST) tests/proxy

test-install: ## check the install, the tarball, the package and the units
	@scripts/install-packages build test package package-test
	@scripts/fetch-proxy
	@$(AGAIN) all
	$(PYTEST) tests/install

test-container: ## build the container image and serve from it; needs root
	@scripts/install-packages build test container-test
	$(PYTEST) tests/container

fuzz: ## fuzz for a minute each; FUZZ_FLAGS go to libFuzzer
	@scripts/install-packages build fuzz
	@$(AGAIN) BUILD=build/fuzz CC=clang HARDEN= CFLAGS='$(SANITIZE) -fsanitize=fuzzer-no-link' \
		$(FUZZERS:%=build/fuzz/fuzz_%)
	@set -e; for name in $(FUZZERS); do \
		mkdir -p build/fuzz/corpus/$$name; echo "fuzzing $$name"; \
		build/fuzz/fuzz_$$name -verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix=build/fuzz/ \
			$$(test ! -f tests/fuzz/$$name.dict || echo -dict=tests/fuzz/$$name.dict) \
			$(FUZZ_FLAGS) build/fuzz/corpus/$$name; \
	done

soak: ## lap a device 50 times, checking every value
	@scripts/install-packages build test
	@$(AGAIN) all
	$(PYTEST) -s tests/soak

lint: ## run the linters
	@scripts/install-packages build test lint
	clang-format --dry-run --Werror $(C_FILES)
	printf '%s\n' $(filter %.c,$(C_FILES)) | \
		xargs -P$$(nproc) -I{} clang-tidy --quiet {} -- $(LANGUAGE) -Itests $(WARNINGS) -fno-caret-diagnostics
	$(PYTHON) -m flake8 scripts tests
	$(PYTHON) -m mypy --strict --cache-dir=build/mypy scripts/bench
	$(PYTHON) -m mypy --strict --cache-dir=build/mypy scripts/proxy
	shellcheck $(SHELL_FILES)
	luacheck conf/proxy --quiet --std lua54 --max-line-length 100 --read-globals mcp \
		--globals mcp_config_pools mcp_config_routes
