# Every target sets up what it needs in .venv; only Python 3.11 to 3.13 and make are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Three workers keep two cores busy, as some tests wait on a browser or a cluster.
WORKERS ?= -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-oldest lint bench peers gallery paper samples globe
.DELETE_ON_ERROR:

demo: $(VENV)/.all
	$(BIN)/refsep separate sample_data/weave.png --mask sample_data/weave.mask.png --save preview
	@echo "Open refsep-out/weave.preview.png"

test: $(VENV)/.dev
	$(BIN)/pytest $(WORKERS)

# Every ">=" in pyproject.toml becomes "==", in an environment of its own. It needs Python 3.11.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	sed -En '/^dependencies/,/^test/ s/.*"([A-Za-z0-9-]+)(\[.*\])?>=([0-9.]+)[",].*/\1==\3/p' pyproject.toml > $(VENV)-oldest/floors.txt
	$(VENV)-oldest/bin/pip install --quiet --constraint $(VENV)-oldest/floors.txt --editable ".[test]"
	$(VENV)-oldest/bin/pytest $(WORKERS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks.speed

peers: $(VENV)/.peers
	$(BIN)/python -m benchmarks.peers

gallery: $(VENV)/.peers
	$(BIN)/python -m benchmarks.gallery

paper: $(VENV)/.dev
	$(BIN)/python -m benchmarks.paper $(if $(BARBARA),"$(BARBARA)")

samples: $(VENV)/.all
	$(BIN)/python -m sample_data.generate

globe: $(VENV)/.all
	$(BIN)/python -m sample_data.globe refsep-out/globe
	$(BIN)/refsep embed refsep-out/globe/views.tif --config configs/globe.toml \
		--color-by refsep-out/globe/angles.csv --column longitude -o refsep-out/globe

# pystripe pins a NumPy that no supported Python has, and works with today's.
$(VENV)/.peers: $(VENV)/.bench
	$(BIN)/pip install --quiet --no-deps pystripe dcimg
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.all $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
