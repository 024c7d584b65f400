# The paper's figures. Each depends on the runs that its file names, and each run on its experiment.
PAPER := runs/paper
SPECS := configs/paper/figures
FIGURES := $(basename $(notdir $(wildcard $(SPECS)/fig*.toml)))
runs_of = $(patsubst %,$(PAPER)/%/summary.json,$(sort $(shell sed -n 's|.* = "\([^"/]*\)/[^"]*\.csv".*|\1|p' $1)))

.PHONY: figures $(FIGURES)
figures: $(PAPER)/gallery.html
	@echo "The gallery is $<"

$(PAPER)/gallery.html: $(SPECS)/gallery.toml $(FIGURES:%=$(PAPER)/%.png) $(call runs_of,$(SPECS)/gallery.toml)
	$(BIN)/gidf figure $< --runs $(PAPER) --out $@

define figure
$1: $(PAPER)/$1.png
$(PAPER)/$1.png: $(SPECS)/$1.toml $(call runs_of,$(SPECS)/$1.toml)
	$(BIN)/gidf figure $$< --runs $(PAPER) --out $$@
endef
$(foreach name,$(FIGURES),$(eval $(call figure,$(name))))

# $(call study,NAME,COMMAND,EXPERIMENT,OPTIONS,OTHER FILES)
study = $(eval $(call study_rule,$1,$2,$3,$4,$5))
define study_rule
$(PAPER)/$1/summary.json: configs/$3.toml $5 | $(VENV)/.installed
	rm -rf $(PAPER)/$1
	$(BIN)/gidf $2 $$< $4 --out $(PAPER)/$1 --no-plots --quiet
endef

comma := ,
GRID := configs/paper/bumps_grid.csv
FRONT := $(PAPER)/mv4_n6

$(call study,normal,bootstrap,paper/normal_cdf)
$(call study,bumps_spread,reeval,paper/bumps_spread,,$(GRID))
$(call study,bumps_nominal,reeval,paper/bumps_spread,--set uncertain.u.value=0 --samples 2,$(GRID))
$(foreach k,1 2,$(call study,bumps_$k,optimize,bumps_$k))
$(foreach z,1.04 2.5 4.08,$(call study,twenty_$z,envelope,paper/bumps_twenty,--set design.z.bounds=$z$(comma)$z))
$(foreach s,0.001 0.45,$(call study,coarse_$s,optimize,bumps_coarse,--set objectives.quantiles=$s$(comma)1))
$(foreach n,1 2 6,$(call study,mv4_n$n,optimize,mv4_n$n))
$(foreach n,1 2 6,$(call study,extremes_$n,extremes,mv4_terms,--set model.n=$n))
$(foreach n,1 2 6,$(call study,composed_$n,compose,mv4_terms,--set model.n=$n))
$(call study,mv4_again,reeval,mv4_reeval,--front $(FRONT)/pareto.csv,$(FRONT)/summary.json)
$(call study,mv4_large,optimize,mv4_n6,--set sampling.samples=100000)
$(call study,accuracy,bootstrap,mv4_bootstrap)
$(call study,envelope,envelope,bumps_envelope)
$(call study,masses,belief,paper/masses_cdf)
$(call study,masses_cdf,bootstrap,paper/masses_cdf)
$(foreach m,sampled certified,$(foreach n,1 2 6,$(call study,$m_$n,belief,mv1_belief,--method $m --set model.n=$n)))
