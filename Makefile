PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs test quick lint figures

demo: $(VENV)/.base
	$(BIN)/muss demo

test: $(VENV)/.dev $(VENV)/.postgres
	$(BIN)/pytest -n auto --dist loadfile

# The tests that need no model, no server and little time.
quick: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist loadfile --quick

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Fills the manual's tables and figures in from eval/results.
figures: $(VENV)/.dev
	$(BIN)/python eval/figures

# Writes the API page from the docstrings.
docs: $(VENV)/.dev
	$(BIN)/python docs/make_api.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	@# It asks for an older pymilvus than langchain-milvus does, and works with the newer one.
	$(BIN)/python -m pip install --quiet --no-deps llama-index-vector-stores-milvus
	touch $@ $(VENV)/.base

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[bench]"
	touch $@

# Each of these remakes a folder of eval/results. Run `make figures` afterwards.
COPIED_SETS := perspectrum qasc hotpotqa chunks ramdocs scifact
SETS := $(COPIED_SETS) privacyqa qmsum faquad mtrag
RETRIEVAL := $(BIN)/muss eval retrieval

results-retrieval: $(VENV)/.dev
	$(RETRIEVAL) $(SETS) -k 5 --typos --lowercase --out eval/results/retrieval \
		--methods 'default,store*,vectors,paper,hybrid_top_k,bm25,*_fusion,feedback,langchain_mmr'

results-retrieval-copies: $(VENV)/.dev
	$(RETRIEVAL) $(COPIED_SETS) -k 5 --copies --out eval/results/retrieval-copies \
		--methods 'default,store,vectors,hybrid_top_k,distinct_top_k,score_fusion,dartboard,vrsd,mmr,langchain_mmr,*_dpp,*_ssd'

results-retrieval-k: $(VENV)/.dev
	$(RETRIEVAL) $(SETS) -k 3 -k 10 --methods default,hybrid_top_k,score_fusion --tuning-limit 0 \
		--out eval/results/retrieval-k

results-retrieval-granite: $(VENV)/.dev
	$(RETRIEVAL) privacyqa faquad mtrag ramdocs -k 5 --embedder ibm-granite/granite-embedding-small-english-r2 \
		--methods default,store,hybrid_top_k,score_fusion,feedback --out eval/results/retrieval-granite

results-retrieval-reranked: $(VENV)/.dev
	$(RETRIEVAL) perspectrum qasc hotpotqa privacyqa --methods 'default,reranked*' -k 5 --limit 60 \
		--out eval/results/retrieval-reranked

results-query: $(VENV)/.bench
	$(BIN)/python eval/benchmark $(addprefix query_,candidates words growth agreement vectors threads filters)

results-splitting: $(VENV)/.dev
	$(BIN)/python eval/splitting.py --out eval/results/splitting.json

results-context: $(VENV)/.dev
	$(BIN)/python -m eval.context chunks privacyqa qmsum faquad --out eval/results/context.json

results-movielens: $(VENV)/.dev
	$(BIN)/python eval/movielens.py $(VENV)/movielens.parquet
	$(BIN)/muss eval candidates $(VENV)/movielens.parquet --out eval/results/movielens

QASC := $(BIN)/muss eval qa qasc --llm local --embedder all-MiniLM-L6-v2 --limit 926 --seeds 1

results-qa-qasc: $(VENV)/.dev
	$(QASC) --methods top_k,hybrid_top_k,default --out eval/results/qa-qasc

results-qa-qasc-published: $(VENV)/.dev
	$(QASC) --methods none,top_k,mmr,muss --out eval/results/qa-qasc-published

results-stores: $(VENV)/.dev $(VENV)/.postgres
	$(BIN)/python -m eval.stores perspectrum qasc hotpotqa --limit 300 --out eval/results/stores

# Finds a PostgreSQL with pgvector, or installs one into $(VENV). The tests start it themselves.
$(VENV)/.postgres: | $(BIN)/python
	$(BIN)/python tests/servers.py
	touch $@

results-select: $(VENV)/.bench
	$(BIN)/python eval/benchmark select_100k select_2m

results-first-query: $(VENV)/.bench
	$(BIN)/python eval/benchmark first_query

results-serving: $(VENV)/.bench
	$(BIN)/python eval/benchmark serving

results-updating: $(VENV)/.bench
	$(BIN)/python eval/benchmark build_again

results-build: $(VENV)/.bench
	$(BIN)/python eval/benchmark build_generator

results-build-files: $(VENV)/.bench
	$(BIN)/python eval/benchmark build_files

results-reranking: $(VENV)/.bench
	$(BIN)/python eval/benchmark reranking

results-gain: $(VENV)/.dev
	$(BIN)/python eval/gain.py report
