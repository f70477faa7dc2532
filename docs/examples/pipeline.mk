# Learn from marked.png and marked.mask.png, then clean scans/*.png into clean/.
# Run as: make -j2 -f pipeline.mk
SCANS := $(wildcard scans/*.png)

all: $(SCANS:scans/%.png=clean/%.run.json)

pattern.npz: marked.png marked.mask.png
	refsep separate $< --mask marked.mask.png --save-model $@ -o learnt -q

# The log is written last, so it stands for all of an image's outputs.
clean/%.run.json: scans/%.png pattern.npz
	refsep separate $< --model pattern.npz --threads 1 -o clean -q
