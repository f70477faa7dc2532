#!/bin/sh
# Learn from marked.png and marked.mask.png, then clean scans/*.png into clean/.
# Giving refsep the whole folder is quicker; a loop lets you add steps of your own.
set -e
refsep separate marked.png --mask marked.mask.png --save-model pattern.npz -o learnt -q
for scan in scans/*.png; do
    refsep separate "$scan" --model pattern.npz --skip-existing -o clean -q
done
