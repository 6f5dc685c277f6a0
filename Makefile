# Every target sets up its own environment. It needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SWSIM := $(BIN)/swsim
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
INSTALLED := $(VENV)/.installed
DEVELOPING := $(VENV)/.developing
PLANNING := $(VENV)/.planning
BROWSING := $(VENV)/.browsing
DOCUMENTING := $(VENV)/.documenting
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
TABLES := table1 table2 table3 table4
STUDIES := intervals model_choice binary_models binary_clocks adjustment outcome_intervals \
	choosing_by_test design_power imputation
GALLERY := lee_calendar_time maleyeff_heterogeneity kenny_power kenny_delay
FIGURES := results/figures

# Further options for `swsim run`, as in: make table1 OPTIONS="--jobs 4 --overwrite"
OPTIONS ?=

# The data and the models of the paper's text, in place of those behind its tables.
AS_DESCRIBED := --set 'variance={cluster: 0.15, residual: 2.85}' --set 'models=[A, B, C]'

.PHONY: run planner test-browser install develop test test-all lint docs check-wheel check-lowest check-windows reference bench tables \
	tables-as-described power power_check gallery figures results $(STUDIES) $(TABLES) $(TABLES:=-as-described)
.NOTPARALLEL:

run: $(INSTALLED)
	$(SWSIM) run configs/concurrent_T11.yaml $(OPTIONS)
	$(SWSIM) summarize results/concurrent_T11

planner: $(PLANNING)
	$(SWSIM) planner $(OPTIONS)

install: $(INSTALLED)

develop: $(DEVELOPING)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "swsim needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(DEVELOPING): $(INSTALLED)
	$(INSTALL) '.[dev]'
	touch $@

$(PLANNING): $(INSTALLED)
	$(INSTALL) '.[planner]'
	touch $@

$(BROWSING): $(DEVELOPING)
	$(INSTALL) '.[browser-tests]'
	touch $@

$(DOCUMENTING): $(INSTALLED)
	$(INSTALL) '.[docs]'
	touch $@

# The tests start many processes, and each would otherwise compile swsim where Python keeps no bytecode.
test: $(DEVELOPING)
	$(BIN)/python -m compileall -q swsim
	$(BIN)/python -m tests.compile_kernels
	$(PYTEST) -m "not slow"

# Adds the long simulations, the tests that call R, and more tests of real processes.
test-all: $(DEVELOPING)
	$(BIN)/python -m compileall -q swsim
	$(BIN)/python -m tests.compile_kernels
	$(PYTEST) -m "not browser"

# Needs Chromium on the PATH, as Debian's package chromium puts it.
test-browser: $(BROWSING)
	$(BIN)/pytest -m browser tests/planner

lint: $(DEVELOPING)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a searchable site, which starts at build/site/index.html. A broken link fails it.
docs: $(DOCUMENTING)
	$(BIN)/mkdocs build --strict

check-wheel: $(DEVELOPING)
	.ci/check-wheel $(BIN)/python

check-lowest: $(DEVELOPING)
	$(BIN)/python .ci/lowest.py > $(VENV)/lowest.txt
	CONSTRAINTS=$(abspath $(VENV))/lowest.txt .ci/check-wheel $(BIN)/python

# The Windows build of Python, under Wine. WINDOWS_TESTS names other tests, or options for pytest.
check-windows: $(INSTALLED)
	.ci/check-windows $(abspath $(BIN))/python $(WINDOWS_TESTS)

# Needs R, with the packages in tests/reference/README.md. FOLDERS names some of the references.
reference:
	Rscript tests/reference/expected.R build/reference $(FOLDERS)

bench: $(BROWSING)
	$(BIN)/python -m benchmarks $(BENCH)

tables: $(TABLES)

$(TABLES): $(INSTALLED)
	$(SWSIM) run configs/$@.yaml $(OPTIONS)
	$(SWSIM) summarize results/$@ --published --format markdown > results/$@/table.md
	$(SWSIM) summarize results/$@ --published

tables-as-described: $(TABLES:=-as-described)

$(TABLES:=-as-described): %-as-described: $(INSTALLED)
	$(SWSIM) run configs/$*.yaml --out results/$@ $(AS_DESCRIBED) $(OPTIONS)
	$(SWSIM) summarize results/$@ --format markdown > results/$@/table.md
	$(SWSIM) summarize results/$@

power: $(INSTALLED)
	$(SWSIM) run configs/power_comparison.yaml $(OPTIONS)
	$(SWSIM) power configs/power_comparison.yaml --simulated results/power_comparison \
		--plot $(FIGURES)/power.png --format markdown > results/power_comparison/table.md
	$(SWSIM) power configs/power_comparison.yaml --simulated results/power_comparison

power_check: $(INSTALLED)
	$(SWSIM) run configs/$@.yaml $(OPTIONS)
	$(SWSIM) power configs/$@.yaml --simulated results/$@ --format csv > results/$@/power.csv

$(STUDIES): $(INSTALLED)
	$(SWSIM) run configs/$@.yaml $(OPTIONS)
	$(SWSIM) summarize results/$@ --format markdown > results/$@/table.md
	$(SWSIM) summarize results/$@

gallery: $(INSTALLED)
	for study in $(GALLERY); do $(SWSIM) run configs/$$study.yaml $(OPTIONS) || exit; done
	$(BIN)/python -m gallery $(GALLERY)

figures: $(INSTALLED)
	$(SWSIM) run examples/study.yaml $(OPTIONS)
	$(SWSIM) summarize results/study --plot $(FIGURES)/study.png --x design.n \
		--panels effect.pattern > /dev/null
	$(SWSIM) bias configs/which_clock.yaml --plot $(FIGURES)/which_clock.png > /dev/null
	$(SWSIM) design configs/figure_designs.yaml --plot $(FIGURES)/designs.png > /dev/null
	$(SWSIM) design configs/figure_bias.yaml --curves --plot $(FIGURES)/effect_curves.png > /dev/null
	$(SWSIM) bias configs/figure_bias.yaml --plot $(FIGURES)/bias_concurrent.png > /dev/null
	$(SWSIM) bias configs/figure_bias.yaml --set design.type=factorial \
		--plot $(FIGURES)/bias_factorial.png > /dev/null
	$(SWSIM) power configs/power_comparison.yaml --simulated results/power_comparison \
		--plot $(FIGURES)/power.png > /dev/null

# Everything that results/ holds.
results: tables tables-as-described power power_check gallery $(STUDIES) figures
