# Everything is installed inside this folder: uv into .tools, the packages into .venv.
UV := $(or $(shell command -v uv),.tools/bin/uv)
RUN := $(UV) run --extra dask --group peers --group docs

.PHONY: demo docs test test-slow lint wheel

demo: | $(UV)
	$(UV) run --inexact --no-dev bayeslgp demo --out bayeslgp-demo

# Any warning fails it, and so does a broken link. The examples are run for their figures, unless EXAMPLES=off.
EXAMPLES ?= cache
docs: | $(UV)
	$(RUN) sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs -D nb_execution_mode=$(EXAMPLES) . site/html

test: | $(UV)
	$(RUN) pytest -n 2 --dist loadfile -m "not slow"

test-slow: | $(UV)
	$(RUN) pytest -n 2 --dist loadfile -m slow

lint: | $(UV)
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

# Installs the wheel away from the checkout, with the oldest direct dependencies that it claims to work with. Then runs
# the demo there, which saves a fit, and opens that fit again.
wheel: | $(UV)
	set -e; uv="$(abspath $(UV))"; place="$$(mktemp -d)"; trap 'rm -rf "$$place"' EXIT; \
	"$$uv" build --quiet --wheel --out-dir "$$place"; \
	"$$uv" venv --quiet "$$place/venv"; \
	"$$uv" pip install --quiet --compile-bytecode --python "$$place/venv" --resolution lowest-direct -r pyproject.toml; \
	cd "$$place"; \
	"$$uv" pip install --quiet --python venv --no-deps ./*.whl; \
	venv/bin/bayeslgp demo --segments 80 --out demo; \
	venv/bin/bayeslgp predict demo/fit.nc --out again.csv; \
	cmp again.csv demo/forecast.csv; \
	test -s demo/forecast.html

.tools/bin/uv:
	python3 -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv
