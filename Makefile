PYTHON ?= python3
HOST ?= 127.0.0.1
PORT ?= 8000

BIN := .venv/bin
# The constraints are only for make and the image. Beside other packages, install without them.
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
TYPED := build/typed
MANUAL := build/manual

# Where tests/programs.sh puts programs from conda-forge.
export PATH := $(CURDIR)/.venv/programs/bin:$(PATH)

.PHONY: run warm-up test install-test platform-test test-bounds papers-test fuzz image-test docs lint format bench listen call clean

run: .venv/has-core
	$(BIN)/voxmend serve --host $(HOST) --port $(PORT)

warm-up: .venv/has-dev
	@$(BIN)/voxmend warm-up

# Installs the real programs that the tests use. Tests whose program is still missing are skipped, and named at the end.
# ARGS goes to pytest, and ARGS=-n0 uses one process.
test: warm-up
	@tests/programs.sh install
	@$(BIN)/pytest -n auto $(ARGS); status=$$?; tests/programs.sh check; exit $$status

# Uses the wheel on the newest Python here with the newest dependencies, and on the oldest with the oldest.
install-test: .venv/has-dev
	@tests/programs.sh install
	tests/install/check.sh

# Checks that every dependency has a wheel for each supported system.
platform-test: .venv/has-dev
	$(BIN)/python tests/install/platforms.py

# Kernels do not check their indices unless asked to.
test-bounds: .venv/has-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest tests/kernels tests/fuzz --ignore tests/kernels/test_cache.py

# Checks the papers' claims briefly.
papers-test: .venv/has-dev
	$(BIN)/python -m benchmarks.papers --quick

# Runs atheris on each of our parsers, on Linux on x86-64. Make each find a test of its parser.
fuzz: .venv/has-fuzz
	$(BIN)/python -m tests.fuzz $(or $(SECONDS),60)

# Builds and runs the image with buildah, as root.
image-test: .venv/has-dev
	deploy/image-test.sh

docs: .venv/has-docs
	rm -rf $(MANUAL) && mkdir -p $(MANUAL)
	ln -s $(addprefix ../../,README.md CHANGELOG.md SECURITY.md docs examples) $(MANUAL)/
	$(BIN)/mkdocs build --strict
	@echo "To read it, run: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site 8001"

# mypy and import-linter cannot follow setuptools' package-dir, so they get the folders under their installed names.
lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED) && mkdir -p $(TYPED)/voxmend
	ln -s $(addprefix ../../../,$(wildcard voxmend/*.py) kernels service clients) $(TYPED)/voxmend/
	ln -s ../../benchmarks ../../training $(TYPED)/
	cd $(TYPED) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p voxmend -p benchmarks -p training
	cd $(TYPED) && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

format: .venv/has-dev
	$(BIN)/ruff check --fix --silent --exit-zero .
	$(BIN)/ruff format .

bench: .venv/has-bench $(if $(WORDS),.venv/has-words)
	@test -n "$(SPEECH)" || { echo "Name a folder of speech: make bench SPEECH=folder [TRACES=…] [ARRIVALS=…] [VOWELS=…] [NOISE=…] [PITCH=…] [WORDS=1]"; exit 2; }
	$(BIN)/python -m benchmarks "$(SPEECH)" $(if $(TRACES),--traces "$(TRACES)") $(if $(VOWELS),--vowels "$(VOWELS)") \
		$(if $(ARRIVALS),--arrivals "$(ARRIVALS)") $(if $(PITCH),--pitch "$(PITCH)") \
		$(if $(NOISE),--noise "$(NOISE)") $(if $(WORDS),--words) $(if $(PUBLISH),--publish docs) $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m benchmarks.papers --speech "$(SPEECH)" $(if $(PUBLISH),--publish docs))

listen: .venv/has-core
	$(BIN)/python -m benchmarks.listening $(if $(SPEECH),"$(SPEECH)") $(ARGS)

call: .venv/has-core
	@tests/programs.sh install Kamailio baresip
	$(BIN)/voxmend warm-up
	$(BIN)/python -m benchmarks.calls $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
