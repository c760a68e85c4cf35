# Each target sets up what it needs, from Python 3.11 or later alone.
PYTHON ?= python3
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := .venv/$(SCRIPTS)
PEER_BIN := .venv-peer/$(SCRIPTS)
RESULTS := bench-results

.PHONY: demo test lint docs pictures peer-labels bench dist clean

demo: .venv/installed
	$(BIN)/fastsky demo
	@echo; echo "First put fastsky on your PATH with: . $(BIN)/activate"

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy fastsky

docs: .venv/installed-dev
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/doctrees . site
	@echo "Open site/index.html"

# Needs Chromium.
pictures: .venv/installed-dev
	$(BIN)/python -m tools.illustrate_manual

peer-labels: .venv/installed-dev .venv-peer/installed
	$(BIN)/python -m tools.label_with_peer $(PEER_BIN)/python

# Options: FILE, SITE, ZONE, ROWS, PEER=1 and ARGS; see docs/performance.md.
bench: .venv/installed-dev $(if $(PEER),.venv-peer/installed)
	@mkdir -p $(RESULTS)
	$(BIN)/pytest benches -q --benchmark-quiet --benchmark-autosave \
		--benchmark-json=$(RESULTS)/latest.json \
		$(if $(FILE),--file="$(FILE)") $(if $(SITE),--site="$(SITE)") $(if $(ZONE),--tz="$(ZONE)") \
		$(if $(ROWS),--rows=$(ROWS)) $(if $(PEER),--peer=$(PEER_BIN)/python) $(ARGS)
	@$(BIN)/python -m benches.figures $(RESULTS)/latest.json

dist: .venv/installed-dev
	$(BIN)/python -m build

clean:
	rm -rf .venv .venv-peer build dist site $(RESULTS)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -q -e ".[dev]"
	@touch $@ .venv/installed

.venv-peer/installed:
	@echo "Installing caelus-solar in .venv-peer. Its licence (CC BY-NC-SA) allows non-commercial"
	@echo "use only, which is why it is installed only on request."
	"$$(sh benches/peer_python.sh $(PEER_PYTHON))" -m venv .venv-peer
	$(PEER_BIN)/python -m pip install -q caelus-solar==0.3.1 sunwhere==1.4.2 sparta-solar==0.2.3 pyarrow
	@touch $@
