# demo, test, lint, docs, wheel and paper need only Python, make and a C++ compiler. docs/architecture.md lists
# what the others need.
PYTHON ?= python3
NEWEST_PYTHON ?= $(shell .ci/newest-python)
BIN := $(CURDIR)/.venv/bin
NATIVE := $(shell find native -type f) CMakeLists.txt pyproject.toml
CPP := $(shell find native tests benchmarks -name '*.[ch]pp')
# Python compiles the few modules that are used sooner than pip compiles them all.
INSTALL := "$(BIN)/python" -m pip install --quiet --no-compile
CMAKE := PATH="$(BIN):$$PATH" cmake
PYTEST := "$(BIN)/python" -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile
LATEST_WHEEL = "$$(ls -t dist/*.whl | head -n 1)"
FUZZ_RUNS ?= 10000
# Each of these is a whole transfer and a whole tunnel.
FUZZ_SCRIPTS ?= 1000

.PHONY: demo test test-slow test-newest test-oldest lint workflows docs wheel paper bench self-check \
	neon windows fuzz clean

demo: .venv/batskit
	mkdir -p build/demo
	cd build/demo && "$(BIN)/batskit" design --packets 128 --loss 0.2,0.2 -o code.json --plot design.png
	cd build/demo && "$(BIN)/batskit" encode design.png -o sent.bats --code code.json --batches 14
	cd build/demo && "$(BIN)/batskit" recode sent.bats -o relayed.bats --drop 0.2 --seed 1
	cd build/demo && "$(BIN)/batskit" decode relayed.bats -o copy.png --code code.json --drop 0.2 --seed 1
	cmp build/demo/design.png build/demo/copy.png
	@echo "The figure build/demo/design.png has crossed two lossy links in the code that it shows."

test: .venv/with-test
	$(PYTEST) -m "not slow"

test-slow: .venv/with-test
	$(PYTEST) -m slow

# The quick tests again, on a wheel: with the newest Python and libraries, and the oldest allowed.
test-newest:
	$(MAKE) wheel PYTHON="$(NEWEST_PYTHON)"
	.ci/test-with newest "$(NEWEST_PYTHON)" $(LATEST_WHEEL)

test-oldest:
	$(MAKE) wheel
	.ci/test-with oldest "$(PYTHON)" $(LATEST_WHEEL)

lint: .venv/with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/clang-format" --dry-run --Werror $(CPP)

workflows: build/actionlint
	build/actionlint/bin/actionlint .github/workflows/*.yml

docs: .venv/with-docs
	rm -rf build/site
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees \
		--fresh-env . build/site
	@echo "The manual is at build/site/index.html."

wheel:
	.ci/build-wheel "$(PYTHON)"
	.ci/check-wheel "$(PYTHON)" $(LATEST_WHEEL)

# make paper FULL=1 runs fifty times the trials.
paper: .venv/batskit
	"$(BIN)/python" examples/paper/redraw.py build/paper $(if $(FULL),--full)

bench: .venv/with-bench .venv/with-native
	"$(BIN)/python" benchmarks/simulator.py
	"$(BIN)/python" benchmarks/analysis.py
	-$(call build,native,kernel_benchmark)
	"$(BIN)/python" benchmarks/codec.py build/native/kernel_benchmark
	"$(BIN)/python" benchmarks/speed.py
	"$(BIN)/python" benchmarks/folders.py
	-"$(BIN)/python" benchmarks/files.py
	-"$(BIN)/python" benchmarks/streams.py
	-"$(BIN)/python" benchmarks/live.py
	-"$(BIN)/python" benchmarks/many.py
	"$(BIN)/python" benchmarks/soak.py
	"$(BIN)/python" benchmarks/cluster.py
	"$(BIN)/python" benchmarks/splitting.py
	"$(BIN)/python" benchmarks/captures.py

self-check: .venv/with-native
	$(call build,native,self_check)
	build/native/self_check

neon: .venv/with-native
	$(call build,neon,self_check,-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
		-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_EXE_LINKER_FLAGS=-static)
	qemu-aarch64 build/neon/self_check

windows: .venv/with-native
	$(call build,windows,self_check,-DCMAKE_SYSTEM_NAME=Windows \
		-DCMAKE_CXX_COMPILER=x86_64-w64-mingw32-g++-posix)
	WINEPREFIX="$(CURDIR)/build/wine" WINEDEBUG=-all wine build/windows/self_check.exe

fuzz: SANITIZE := -g -O1 -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
fuzz: .venv/with-native
	$(call build,fuzz,fuzz_packets fuzz_transport,-DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS_RELEASE="$(SANITIZE)")
	mkdir -p build/fuzz/corpus && cp tests/frozen/*.bats build/fuzz/corpus
	cd build/fuzz && ./fuzz_packets -seed=1 -runs=$(FUZZ_RUNS) -max_len=600 -verbosity=0 \
		-malloc_limit_mb=64 -print_final_stats=1 corpus
	cd build/fuzz && ./fuzz_transport -seed=1 -runs=$(FUZZ_SCRIPTS) -max_len=1500 -len_control=0 \
		-verbosity=0 -print_funcs=0 -malloc_limit_mb=64 -print_final_stats=1

clean:
	rm -rf .venv build dist

# $(call build,folder,target,options)
build = $(CMAKE) -S . -B build/$1 -G Ninja -DCMAKE_BUILD_TYPE=Release --log-level=WARNING $3 && \
	$(CMAKE) --build build/$1 --target $2 -- --quiet

build/actionlint:
	micromamba create --yes --quiet --prefix "$(CURDIR)/$@" --channel conda-forge actionlint

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade "pip>=25.1"

.venv/batskit: .venv/pyvenv.cfg $(NATIVE)
	$(INSTALL) --editable .
	touch $@

.venv/with-%: .venv/batskit
	$(INSTALL) --group $*
	touch $@
