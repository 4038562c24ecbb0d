# `make help` lists the targets. Each one first sets up .venv if it has to.
PYTHON ?= python3
PY := .venv/bin/python
BUILDER := $(PY) -m book.builder
PYTEST := $(PY) -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
READY := .venv/installed

# These reach the recipes through the environment, so that no shell reads the user's text.
# NAME counts only on the command line, because some systems set it to the computer's name.
unexport NAME PROFILE PARAMS ROSTER SEED
export EP_NAME := $(if $(filter command line,$(origin NAME)),$(value NAME))
export EP_PROFILE := $(value PROFILE)
export EP_PARAMS := $(value PARAMS)
export EP_ROSTER := $(value ROSTER)
export EP_SEED := $(value SEED)

.PHONY: help install book test notebook page classroom classroom-check bench lint lint-js format \
	mutation-check data data-check browser-test recording-check install-check colab-check \
	allen-check problem-set pdf runtime gpu clean

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-16s %s\n", $$1, $$2}' Makefile

install: $(READY) ## create .venv and install everything: [CPU_TORCH=1] for PyTorch without CUDA

$(READY): requirements.txt pyproject.toml epcore/_version.py
	@test -x $(PY) || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or newer is needed. Name one, as in: make book PYTHON=python3.12")'
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
ifdef CPU_TORCH
	$(PY) -m pip install --no-deps --index-url https://download.pytorch.org/whl/cpu \
		"$$(grep '^torch==' requirements.txt)"
endif
	$(PY) -m pip install -r requirements.txt
	@touch $@

book: $(READY) ## execute the chapters that changed and render _build/html
	@$(BUILDER) book

runtime: book ## add Pyodide and NumPy to the built site, for its exercises; needs npm
	@$(BUILDER) runtime

test: $(READY) ## run the tests, side by side
	$(PYTEST)

notebook: $(READY) ## run one chapter: NAME=spin_model [PROFILE=paper] [PARAMS="seed=1"]
	@$(BUILDER) notebook "$$EP_NAME" --profile="$$EP_PROFILE" --params="$$EP_PARAMS"

page: $(READY) ## render one page: NAME=dual
	@$(BUILDER) page "$$EP_NAME"

classroom: $(READY) ## write student and instructor notebooks to _build/classroom
	@$(BUILDER) classroom

classroom-check: $(READY) ## write the classroom notebooks, run them and time them: [NAME=dual]
	@$(BUILDER) classroom-check "$$EP_NAME"

problem-set: $(READY) ## write each student's problem set, and the answers: ROSTER=class.txt SEED=secret [NAME=own]
	@$(BUILDER) problem-set "$$EP_NAME" --roster="$$EP_ROSTER" --seed="$$EP_SEED"

pdf: book ## add the whole book as one PDF to _build/html; needs Chromium
	@$(BUILDER) pdf

mutation-check: $(READY) ## require the claims to fail when the estimator is wrong: [NAME=dual]
	@$(BUILDER) mutation-check "$$EP_NAME"

bench: $(READY) ## measure speed and memory beside a plain PyTorch baseline
	$(PY) -m benchmarks.speed

gpu: $(READY) ## test on a CUDA device, and measure it beside the compiled path
	$(PY) -m pytest tests/epcore/test_device.py
	$(PY) -m benchmarks.gpu

# With NumPy's overloads, the types that mypy infers depend on the hash seed.
lint: $(READY) ## check the code, the notebooks, the types, the imports and the GitHub workflow
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(BUILDER) lint
	PYTHONHASHSEED=0 $(PY) -m mypy
	.venv/bin/lint-imports
	.venv/bin/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	.venv/bin/zizmor --offline --quiet .github/workflows
	.venv/bin/check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff

lint-js: ## run ESLint on the JavaScript; needs npm
	npm ci --no-audit --no-fund
	npx --no eslint .

format: $(READY) ## format all the code, or one chapter's: [NAME=dual]
	@test -n "$$EP_NAME" || $(PY) -m ruff format .
	@$(BUILDER) format "$$EP_NAME"

browser-test: runtime ## test every built page in headless Chromium
	$(PYTEST) tests/browser

data: $(READY) ## fetch the public recordings into data/
	$(PY) -m epbook.fetch data

data-check: $(READY) ## recompute the results on real recordings, where the data are present
	$(BUILDER) notebook experiments --params="recompute=all strict=true"
	$(BUILDER) notebook neuropixels --params="recompute=all workers=2 strict=true"

RECORDING := ../shared/data/allen_v1_732592105.nwb
recording-check: $(READY) ## run the neuropixels chapter on the real V1 recording, if it is there
ifneq ($(wildcard $(RECORDING)),)
	$(BUILDER) notebook neuropixels --params="recording=../$(RECORDING) recompute=none strict=true"
else
	@echo "Skipped: $(RECORDING) is absent. Its licence keeps it out of the repository."
endif

install-check: $(READY) ## install epcore in a new environment, by every route in the book: [NAME=dual]
	PYTHON="$$PWD/$(PY)" bash .ci/install-check "$$EP_NAME"

colab-check: $(READY) ## the same on Colab's versions, then run every downloaded chapter: [NAME=dual]
	PYTHON="$$PWD/$(PY)" bash .ci/colab-check $${EP_NAME:+"$$EP_NAME"}

allen-check: $(READY) ## test against allensdk and NumPy 1.23 in a second environment
	PYTHON="$$PWD/$(PY)" bash .ci/allen-check

clean: ## remove the built book and the chapters' outputs; keep .venv and sweep caches
	rm -rf $(addprefix _build/,html .doctrees jupyter_execute pages executed runs classroom classroom-check)
